import { skipEnvelope } from '@keel/api';
import { nodeRequest, nodeResponse } from '@keel/platform';
import {
  HttpException,
  Inject,
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { catchError, map, of, type Observable } from 'rxjs';
import { returnedFor, wantsTypedReply, type ServiceRequest } from '../controllers/incoming-call.js';
import { ServiceController } from '../controllers/service-controller.js';
import { plainJson } from '../wire/plain-json.js';
import { CALL_MEDIA_TYPE, type CallReply } from '../wire/protocol.js';
import { ResultRestorer } from '../wire/result-restorer.js';
import { tag } from '../wire/tagged-json.js';
import { CallBoundary } from './call-boundary.js';

/** Writes a service's result: typed for a calling service, and as plain JSON for anyone else. */
@Injectable()
export class ServiceReplyInterceptor implements NestInterceptor {
  private readonly restorer = new ResultRestorer();

  constructor(
    @Inject(CallBoundary) private readonly boundary: CallBoundary,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const service = ServiceController.serviceOf(context.getClass());
    if (service === undefined) return next.handle();
    const [request, response] = context.getArgs<[ServiceRequest, object]>();
    if (!wantsTypedReply(request)) return next.handle().pipe(map((result) => plainJson(result)));

    skipEnvelope(nodeRequest(request));
    return next.handle().pipe(
      map((shown: unknown) => {
        const returned = returnedFor(request);
        const result = returned ? this.restorer.restore(shown, returned.value) : shown;
        const { statusCode } = nodeResponse(response);
        const status = statusCode < 204 ? statusCode : 200;
        return this.reply(response, status, { result: tag(this.boundary.result(result)) });
      }),
      catchError((error: unknown) => {
        // Any other failure is for the app's filters to map, log and mask.
        if (!(error instanceof HttpException)) throw error;
        const record = this.boundary.failure(`${service}.${context.getHandler().name}`, error);
        const status = record.status >= 400 ? record.status : 500;
        return of(this.reply(response, status, { error: tag(record) }));
      }),
    );
  }

  private reply(response: object, status: number, reply: CallReply): string {
    const { httpAdapter } = this.adapterHost;
    httpAdapter.status(response, status);
    httpAdapter.setHeader(response, 'Content-Type', CALL_MEDIA_TYPE);
    // A shared cache must not give this form to a client that asked for JSON.
    httpAdapter.setHeader(response, 'Cache-Control', 'no-store');
    return JSON.stringify(reply);
  }
}

import { withholdEnvelope } from '@keel/api';
import { nodeRequest, nodeResponse, serializedBody } from '@keel/platform';
import {
  HttpException,
  Inject,
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { catchError, concatMap, map, of, type Observable } from 'rxjs';
import { returnedFor, wantsTypedReply, type ServiceRequest } from '../controllers/incoming-call.js';
import { ServiceController } from '../controllers/service-controller.js';
import { plainJson } from '../wire/plain-json.js';
import { CALL_MEDIA_TYPE, type CallReply } from '../wire/protocol.js';
import { ResultRestorer, wrapperKeyOf } from '../wire/result-restorer.js';
import { formsAt, plainForms, shownOnly, type PlainForms } from '../wire/shown-only.js';
import { tag } from '../wire/tagged-json.js';
import { CallBoundary } from './call-boundary.js';
import { Peers, type Sender } from './peers.js';

/** Writes a service's result: typed for a calling service, and as plain JSON for anyone else. */
@Injectable()
export class ServiceReplyInterceptor implements NestInterceptor {
  private readonly exact = new ResultRestorer({ rounds: false });
  private readonly rounding = new ResultRestorer({ rounds: true });

  constructor(
    @Inject(CallBoundary) private readonly boundary: CallBoundary,
    private readonly peers: Peers,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const service = ServiceController.serviceOf(context.getClass());
    if (service === undefined) return next.handle();
    const [request, response] = context.getArgs<[ServiceRequest, object]>();
    if (!wantsTypedReply(request)) return next.handle().pipe(map((result) => plainJson(result)));

    const { trust } = this.peers.senderOf(request);
    const withheld = withholdEnvelope(nodeRequest(request));
    return next.handle().pipe(
      concatMap(async (shown: unknown) => {
        const result = await this.resultFor(trust, shown, withheld.envelope, context);
        const { statusCode } = nodeResponse(response);
        return this.reply(response, statusCode < 204 ? statusCode : 200, { result: tag(result) });
      }),
      catchError((error: unknown) => {
        // Any other failure is for the app's filters to map, log and mask.
        if (!(error instanceof HttpException) || trust === 'outside') throw error;
        const record = this.boundary.failure(`${service}.${context.getHandler().name}`, error);
        const status = record.status >= 400 ? record.status : 500;
        return of(this.reply(response, status, { error: tag(record) }));
      }),
    );
  }

  /**
   * The method's result with its types, or as much of it as this caller may see.
   * @param shown What the app's interceptors have made of it.
   * @param envelope What a plain reply would have had around that.
   */
  private async resultFor(
    trust: Sender['trust'],
    shown: unknown,
    envelope: object | undefined,
    context: ExecutionContext,
  ): Promise<unknown> {
    const [request, response] = context.getArgs<[ServiceRequest, object]>();
    const returned = returnedFor(request);
    const restorer = trust === 'outside' ? this.rounding : this.exact;
    const result = this.boundary.result(returned ? restorer.restore(shown, returned.value) : shown);
    if (trust === 'proved') return result;

    const forms = await plainFormsOf(envelope ?? shown, response, trust === 'outside');
    if (!forms) return result;
    const wrappers = [envelope && 'data', returned && wrapperKeyOf(shown, returned.value)];
    return shownOnly(result, wrappers.filter((key) => key !== undefined).reduce(formsAt, forms));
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

/** Undefined where the result can go as it is: for a likely peer, if the adapter changes nothing. */
async function plainFormsOf(
  shown: unknown,
  response: object,
  isOutsider: boolean,
): Promise<PlainForms | undefined> {
  if (isOutsider && nodeResponse(response).statusCode === 204) return NOTHING;
  if (typeof shown !== 'object' || shown === null || ArrayBuffer.isView(shown)) return undefined;
  const body = plainJson(shown) as object;
  // First, since a hook may change the body in place.
  const given = JSON.stringify(body);
  const sent = await serializedBody(response, body);
  return sent === given && !isOutsider ? undefined : plainForms(given, sent);
}

const NOTHING: PlainForms = { given: undefined, sent: undefined };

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
import { formsAt, shownOnly, type PlainForms } from '../wire/shown-only.js';
import { tag } from '../wire/tagged-json.js';
import { CallBoundary } from './call-boundary.js';
import { Peers } from './peers.js';

/** Writes a service's result: typed for a calling service, and as plain JSON for anyone else. */
@Injectable()
export class ServiceReplyInterceptor implements NestInterceptor {
  private readonly restorer = new ResultRestorer();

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
        const returned = returnedFor(request);
        const restored = returned ? this.restorer.restore(shown, returned.value) : shown;
        let result = this.boundary.result(restored);
        const forms =
          trust !== 'proved' &&
          (await plainFormsOf(withheld.envelope ?? shown, response, trust === 'outside'));
        if (forms) {
          const keys = [
            withheld.envelope && 'data',
            returned && wrapperKeyOf(shown, returned.value),
          ];
          result = shownOnly(
            result,
            keys.filter((key) => key !== undefined).reduce(formsAt, forms),
          );
        }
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
  return sent === given && !isOutsider ? undefined : { given: parsed(given), sent: parsed(sent) };
}

const NOTHING: PlainForms = { given: undefined, sent: undefined };

/** A serializer of another format may have hidden anything. */
function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const message =
      "The app's serializer writes no JSON, so only a proved server can have this result.";
    throw new Error(`${message} Give the deployment a calls.secret.`, { cause });
  }
}

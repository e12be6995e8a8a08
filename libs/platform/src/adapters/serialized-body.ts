import { fastifySymbol } from './fastify-symbol.js';

interface ExpressResponse {
  json(body: unknown): unknown;
  send: (text: unknown) => unknown;
}

interface FastifyReply {
  readonly request: object;
  send(body: unknown): unknown;
}

/**
 * The text that the adapter would send for a JSON body, after its response schema, its replacer and
 * whatever else the app has put in the way. Nothing is sent, but Content-Type may be set.
 */
export async function serializedBody(response: object, body: object): Promise<string> {
  const text = await ('writeHead' in response
    ? throughExpress(response as unknown as ExpressResponse, body)
    : throughFastify(response as FastifyReply, body));
  return typeof text === 'string' || Buffer.isBuffer(text) ? text.toString() : '';
}

function throughExpress(response: ExpressResponse, body: object): Promise<unknown> {
  const { send } = response;
  return new Promise((resolve) => {
    response.send = (text) => {
      resolve(text);
      return response;
    };
    response.json(body);
  }).finally(() => (response.send = send));
}

/** `reply.serialize()` would skip the preSerialization hooks, and a schema for one content type. */
function throughFastify(reply: FastifyReply, body: object): Promise<unknown> {
  const key = fastifySymbol(reply.request, 'context');
  return new Promise((resolve, reject) => {
    const context: unknown = Object.create(Reflect.get(reply.request, key) as object, {
      onSend: { value: [(_request: unknown, _reply: unknown, text: unknown) => resolve(text)] },
      onError: { value: [(_request: unknown, _reply: unknown, error: Error) => reject(error)] },
    });
    (Object.create(reply, { [key]: { value: context } }) as FastifyReply).send(body);
  });
}

import type { ArgumentsHost } from '@nestjs/common';
import { decodeTenant, TENANT_HEADER } from '../context/tenant-text.js';
import { propertyOf, type SourceInput, type Transport } from './source.js';

/** What has come in, on any transport, as the sources read it. */
export interface Arrival {
  readonly transport: Transport;
  readonly input: SourceInput;
  /** What a function of the app's own is given. Gateways and messages have none. */
  readonly request: object | undefined;
  /** An object that lasts as long as this piece of work, and is the same for all its steps. */
  readonly holder: object | undefined;
}

type Fields = Partial<Record<string, unknown>>;

/** `ws` gives a socket's upgrade request only to the listener of new connections. */
const upgradeRequests = new WeakMap<object, unknown>();

export function noteUpgrade(client: object, request: unknown): void {
  if (propertyOf(request, 'headers')) upgradeRequests.set(client, request);
}

/** Undefined for a transport that no source knows. */
export function arrivalOf(host: ArgumentsHost): Arrival | undefined {
  switch (host.getType<string>()) {
    case 'http': {
      const request = host.getArgByIndex<SourceInput>(0);
      return { transport: 'request', input: request, request, holder: request };
    }
    case 'graphql':
      // A federation's reference resolver has no arguments, so its context comes second.
      return operationArrival(host.getArgByIndex(host.getArgs().length === 3 ? 1 : 2));
    case 'ws':
      return socketArrival(host.getArgByIndex(0));
    case 'rpc':
      return messageArrival(host.getArgByIndex(0), host.getArgByIndex(1));
    default:
      return undefined;
  }
}

/** For a subscription, Nest puts graphql-ws's connection where the request would be. */
export function operationArrival(context: unknown): Arrival | undefined {
  const request = propertyOf(context, 'req') as SourceInput | undefined;
  if (!request) return undefined;
  const holder = context as object;
  const connection = [request, context].find((each) =>
    propertyOf(propertyOf(each, 'extra'), 'socket'),
  );
  if (!connection) return { transport: 'request', input: request, request, holder };
  const { extra, connectionParams } = connection as { extra: Fields; connectionParams?: unknown };
  const input = socketInput(handshakeOf(extra.request, connectionParams), [
    request,
    extra,
    extra.request,
  ]);
  return { transport: 'socket', input, request, holder };
}

export function socketArrival(client: Fields): Arrival {
  const request = client.request ?? upgradeRequests.get(client);
  const handshake = (client.handshake as Fields | undefined) ?? handshakeOf(request, undefined);
  const input = socketInput(handshake, [client, client.data, handshake, request]);
  return { transport: 'socket', input, request: undefined, holder: undefined };
}

/** @param places Where the server's own code may have left a user. A client can set none of them. */
function socketInput(handshake: Fields, places: readonly unknown[]): SourceInput {
  const user = places.map((place) => propertyOf(place, 'user')).find(Boolean);
  return { headers: handshake.headers ?? {}, handshake, user } as SourceInput;
}

/** In the shape of socket.io's. */
function handshakeOf(request: unknown, auth: unknown): Fields {
  const { headers, url } = Object(request) as Fields;
  const search = typeof url === 'string' ? /\?(.*)/.exec(url)?.[1] : undefined;
  return { headers, auth, query: Object.fromEntries(new URLSearchParams(search)) };
}

function messageArrival(data: unknown, context: unknown): Arrival {
  const getMetadata = propertyOf(context, 'getMetadata');
  const metadata: unknown =
    typeof getMetadata === 'function' ? getMetadata.call(context) : undefined;
  const message = { data, sendersTenant: decodeTenant(propertyOf(metadata, TENANT_HEADER)) };
  return {
    transport: 'message',
    input: { headers: {}, message },
    request: undefined,
    holder: undefined,
  };
}

import type { IncomingHttpHeaders } from 'node:http';

/** What `tenantFrom` can count on in the adapter's request. Annotate it with a fuller type. */
export interface TenantRequest {
  /** The headers, by their names in lower case. */
  readonly headers: IncomingHttpHeaders;
  /** The host that was asked for. It follows the adapter's "trust proxy" setting. */
  readonly hostname?: string;
  /** The route's path parameters. */
  readonly params?: unknown;
  /** What an authentication guard has set, if any has. */
  readonly user?: unknown;
}

/** Names the tenant of a request, if it has one. Give it as the `tenantFrom` option. */
export type TenantSource = (request: TenantRequest) => string | undefined;

/** An HTTP request, a WebSocket, or a microservice's message. */
export type Transport = 'request' | 'socket' | 'message';

/** A request, or what stands for one on another transport. */
export interface SourceInput extends TenantRequest {
  readonly handshake?: unknown;
  readonly message?: { readonly data: unknown; readonly sendersTenant: string | undefined };
}

/** What sets one of our sources apart from a function of the app's own. */
export interface SourceReach {
  readonly transports: readonly Transport[];
  /** Whether it reads what a guard sets, and so can run only after them all. */
  readonly needsGuards: boolean;
}

// A registered symbol, so that the ESM and CommonJS builds agree if an app loads both.
const REACH = Symbol.for('nest-keel.source-reach');

export function source(
  reach: SourceReach,
  read: (input: SourceInput) => string | undefined,
): TenantSource {
  return Object.assign(read, { [REACH]: reach });
}

export function reachOf(read: object): SourceReach | undefined {
  return (read as { [REACH]?: SourceReach })[REACH];
}

export function propertyOf(holder: unknown, key: string): unknown {
  return typeof holder === 'object' && holder !== null ? Reflect.get(holder, key) : undefined;
}

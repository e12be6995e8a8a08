// All that is known here of the inside of Prisma's client, and the checks that it still holds.
import { DbError } from '@keel/db-errors';
import { relyOn } from '@keel/platform';
import { isThenable } from '@keel/promises';
import { unsupportedVersion } from '../adapters/unsupported-version.js';

/** One call of the client, after its extensions. */
export interface PrismaRequest {
  /** `batch` is `$transaction([...])`, and `itx` is `$transaction(callback)`. */
  readonly transaction?: { readonly kind: 'batch' | 'itx' };
}

/** Requests to which `batchBy` gives one key within a tick go to `batchLoader` together. */
interface LoaderOptions {
  batchBy: (request: PrismaRequest) => string | undefined;
  singleLoader: (request: PrismaRequest) => Promise<unknown>;
  batchLoader: (requests: PrismaRequest[]) => Promise<unknown>;
}

export interface RequestHandler {
  readonly dataloader: { options: LoaderOptions };
  request: (request: PrismaRequest) => Promise<unknown>;
}

export interface Engine {
  /** The text of the Prisma schema. It is compiled once the adapter has connected. */
  datamodel: string;
}

/** The client behind Prisma's proxies. Every extended client inherits from it. */
export interface ClientInternals {
  readonly _engine: Engine;
  readonly _engineConfig: { readonly adapter: unknown; readonly inlineSchema: unknown };
  readonly _requestHandler: RequestHandler;
  /** Makes the lazy promise of a call, which runs `start` when it is first awaited. */
  _createPrismaPromise: (start: (...args: unknown[]) => unknown, ...rest: unknown[]) => unknown;
  $queryRawUnsafe(sql: string): unknown;
}

/** Throws `unsupported-version` if any of them has moved. */
export function internalsOf(client: unknown, adapter: object): ClientInternals {
  const outside = Object(client) as { _originalClient: ClientInternals; $extends?: unknown };
  if (isThenable(client) || typeof outside.$extends !== 'function') throw wrongClient();
  const version = String(Reflect.get(outside, '_clientVersion'));
  if (Number.parseInt(version, 10) < 7)
    throw unsupportedVersion('tenantPrisma', 'Prisma 7', version);
  const inside = outside._originalClient;
  const check = (change: string, holds: () => boolean): void =>
    relyOn('@prisma/client', change, holds);
  check('it keeps its adapter in another way', () => 'adapter' in inside._engineConfig);
  if (inside._engineConfig.adapter !== adapter) throw wrongClient();
  check('it keeps its schema in another way', () => holdsSchema(inside));
  check('it batches calls in another way', () => reachesLoader(inside._requestHandler));
  check('it makes its promises in another way', () => reachesPromiseFactory(inside));
  return inside;
}

function wrongClient(): DbError {
  return new DbError(
    'invalid-argument',
    'tenantPrisma: Its function must return, at once, the client that has the given adapter, as ' +
      '(adapter) => new PrismaClient({ adapter }) does.',
  );
}

function holdsSchema({ _engine, _engineConfig }: ClientInternals): boolean {
  return typeof _engine.datamodel === 'string' && _engine.datamodel === _engineConfig.inlineSchema;
}

/** Sends a request that goes no further than the loader. */
function reachesLoader(handler: RequestHandler): boolean {
  const { dataloader } = handler;
  const { options } = dataloader;
  const steps = [options.batchBy, options.singleLoader, options.batchLoader];
  if (steps.some((step) => typeof step !== 'function')) return false;
  const probe: PrismaRequest = {};
  const seen: PrismaRequest[] = [];
  dataloader.options = {
    ...options,
    batchBy: (request) => void seen.push(request),
    singleLoader: (request) => Promise.resolve(seen.push(request)),
  };
  try {
    handler.request(probe).catch(() => undefined);
  } finally {
    dataloader.options = options;
  }
  return seen.length === 2 && seen.every((request) => request === probe);
}

/** Makes a call that is never started. */
function reachesPromiseFactory(client: ClientInternals): boolean {
  const factory = client._createPrismaPromise;
  client._createPrismaPromise = (start) => start;
  try {
    return typeof factory === 'function' && typeof client.$queryRawUnsafe('') === 'function';
  } finally {
    client._createPrismaPromise = factory;
  }
}

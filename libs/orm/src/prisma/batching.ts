import { AsyncResource } from 'node:async_hooks';
import { DbError } from '@keel/db-errors';
import type { DbHandle } from '@keel/postgres';
import type { PrismaRequest, RequestHandler } from './client-internals.js';
import type { Dispatch, Dispatches } from './dispatches.js';
import { restoreError } from './restore-error.js';

/** Who has made a request. */
interface Sender {
  /** Equal for those whose statements go to the same data in the same transaction. */
  readonly destination: string;
  readonly context: AsyncResource;
  dispatch?: Dispatch;
}

/**
 * Prisma merges the calls of one tick, and sends every batch from the context of the tick's first
 * call. This merges only calls with one destination, and sends each batch as one of its own callers.
 */
export function keepBatchesApart(
  handler: RequestHandler,
  db: DbHandle,
  dispatches: Dispatches,
): void {
  const senders = new WeakMap<PrismaRequest, Sender>();
  const { dataloader } = handler;
  const { options } = dataloader;
  const request = handler.request.bind(handler);

  const send = async (
    requests: PrismaRequest[],
    load: () => Promise<unknown>,
  ): Promise<unknown> => {
    const group = requests.flatMap((each) => senders.get(each) ?? []);
    const [first] = group;
    // Outside a dispatch, the adapter refuses it.
    if (!first || group.length < requests.length) return load();
    if (group.some(({ destination }) => destination !== first.destination)) throw mixedBatch();
    const dispatch: Dispatch = { failures: new Map() };
    for (const sender of group) sender.dispatch = dispatch;
    return first.context.runInAsyncScope(() => dispatches.run(dispatch, load));
  };

  handler.request = async (params) => {
    const sender: Sender = {
      destination: destinationOf(db),
      context: new AsyncResource('nest-keel:prisma'),
    };
    senders.set(params, sender);
    try {
      return await request(params);
    } catch (error) {
      throw restoreError(error, sender.dispatch);
    }
  };

  dataloader.options = {
    ...options,
    batchBy: (params) => {
      const key = options.batchBy(params);
      // To split $transaction([...]) would commit its parts one by one.
      if (!key || params.transaction?.kind === 'batch') return key;
      return JSON.stringify([senders.get(params)?.destination, key]);
    },
    singleLoader: (params) => send([params], () => options.singleLoader(params)),
    batchLoader: (batch) => send(batch, () => options.batchLoader(batch)),
  };
}

function destinationOf(db: DbHandle): string {
  const caller = db.context.current;
  try {
    return `${caller.scope ? numberOf(caller.scope) : ''} ${db.keyFor(caller)}`;
  } catch {
    // It has no tenant, and its statement will be refused in words that fit this very caller.
    return String(numberOf(caller));
  }
}

const numbers = new WeakMap<object, number>();
let lastNumber = 0;

function numberOf(object: object): number {
  let number = numbers.get(object);
  if (number === undefined) numbers.set(object, (number = ++lastNumber));
  return number;
}

function mixedBatch(): DbError {
  return new DbError(
    'invalid-argument',
    'The calls in this $transaction([...]) were made for different tenants or transactions, so ' +
      'none was run. Give each tenant a $transaction of its own.',
  );
}

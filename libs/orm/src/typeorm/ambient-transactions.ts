import type { TransactionOptions } from '@keel/postgres';
import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import type { DbView } from '../adapters/db-view.js';
import { extendRunner, type Runner } from './driver-internals.js';

type Level = NonNullable<Parameters<QueryRunner['startTransaction']>[0]>;
type Work = (manager: EntityManager) => Promise<unknown>;

/** Tells TypeORM when it is inside one of our transactions. */
export function joinTransactions(source: DataSource, view: DbView): void {
  reportTransactions(source, view);
  const { manager } = source;
  const begin = manager.transaction.bind(manager) as (...args: unknown[]) => Promise<unknown>;
  manager.transaction = (first: Level | Work, second?: Work) => {
    const [level, work] = typeof first === 'function' ? [undefined, first] : [first, second];
    return work && view.isInTransaction ? nest(source, view, level, work) : begin(first, second);
  };
}

/**
 * Otherwise TypeORM refuses locks, and `save` begins a transaction of its own, for which a
 * listener's repository would wait. A runner that the app steers itself reports only its own.
 */
function reportTransactions(source: DataSource, view: DbView): void {
  const steered = new WeakMap<Runner, boolean>();
  const isTransactionActive = {
    get(this: Runner): boolean {
      return steered.get(this) ?? view.isInTransaction;
    },
    set(this: Runner, isActive: boolean): void {
      steered.set(this, isActive);
    },
  };
  extendRunner(
    source,
    (Base) =>
      class extends Base {
        constructor(...args: ConstructorParameters<typeof Base>) {
          super(...args);
          Object.defineProperty(this, 'isTransactionActive', isTransactionActive);
        }

        // Ours is not the runner's to end, so TypeORM must say that it has begun none.
        override commitTransaction(): Promise<void> {
          if (!steered.has(this)) steered.set(this, false);
          return super.commitTransaction();
        }

        override rollbackTransaction(): Promise<void> {
          if (!steered.has(this)) steered.set(this, false);
          return super.rollbackTransaction();
        }
      },
  );
}

/** A savepoint that injected repositories join, since they share its connection. */
function nest(
  source: DataSource,
  view: DbView,
  level: Level | undefined,
  work: Work,
): Promise<unknown> {
  const wanted = level ?? (source.options as { isolationLevel?: Level }).isolationLevel;
  const isolationLevel = wanted?.toLowerCase() as TransactionOptions['isolationLevel'];
  return view.db.transaction(
    async (transaction) => {
      const runner = source.createQueryRunner() as Runner;
      const client = await transaction.asPgPool().connect();
      try {
        runner.databaseConnection = client;
        runner.transactionDepth = 1;
        return await runner.manager.transaction(work);
      } finally {
        await runner.release();
        client.release();
      }
    },
    { isolationLevel },
  );
}

import type { DataSource, QueryRunner } from 'typeorm';
import type { DbView } from '../adapters/db-view.js';
import { extendRunner } from './driver-internals.js';
import { guardLazyRelations } from './lazy-relations.js';
import { followSchema } from './tenant-schema.js';
import { keyQueryCache } from './tenant-query-cache.js';

const separated = new WeakSet<DataSource>();

/** Keeps by tenant what a DataSource remembers: results, lazy relations, and where it is. */
export function separateTenants(source: DataSource, view: DbView): void {
  if (separated.has(source)) return;
  separated.add(source);
  const ownerOf = trackOwners(source, view);
  keyQueryCache(source, (name, runner) => view.cacheKey(name, ownerOf(runner)));
  followSchema(source, view, ownerOf);
  guardLazyRelations(source, ownerOf);
}

/** A runner's transaction stays with the tenant that began it, whichever is current later. */
function trackOwners(
  source: DataSource,
  view: DbView,
): (runner?: QueryRunner) => string | undefined {
  const owners = new WeakMap<QueryRunner, () => string | undefined>();
  extendRunner(
    source,
    (Base) =>
      class extends Base {
        override startTransaction(
          ...args: Parameters<QueryRunner['startTransaction']>
        ): Promise<void> {
          if (this.transactionDepth === 0 || !owners.has(this)) {
            const { key } = view;
            owners.set(this, () => (this.transactionDepth > 0 ? key : undefined));
          }
          return super.startTransaction(...args);
        }
      },
  );
  return (runner) => (runner && owners.get(runner)?.()) ?? view.key;
}

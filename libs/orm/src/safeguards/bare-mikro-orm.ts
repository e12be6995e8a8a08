import { AsyncLocalStorage } from 'node:async_hooks';
import { DbError } from '@keel/db-errors';
import { loadIfInstalled } from '@keel/options';
import { relyOn } from '@keel/platform';
import type { CallerContext } from '@keel/postgres';
import type * as postgresql from '@mikro-orm/postgresql';
import type { Pool } from 'pg';
import type { DbView } from '../adapters/db-view.js';
import { hasMethods } from '../adapters/has-methods.js';
import { adoptedConnections } from '../mikro-orm/adopted-connections.js';
import { BareIdentityMaps, type Configuration } from './bare-identity-maps.js';

type Method = (this: { config: Configuration }, ...args: unknown[]) => unknown;

// In a variable, so that a bundler does not look for the package.
const DRIVER = '@mikro-orm/postgresql';
/** MikroORM makes this global as it loads, so an app without it loads and wraps nothing. */
const LOADED = 'mikro-orm-metadata';
const SENDERS = ['execute', 'begin'] as const;

/** Entered while a MikroORM that `tenantMikroOrm` did not set up sends a statement. */
const bareCall = new AsyncLocalStorage<Configuration>();
/** One for each app that has made a pool. */
const contexts = new Set<WeakRef<CallerContext>>();
let watching: Promise<BareIdentityMaps | undefined> | undefined;

/** Keeps a MikroORM that was given this pool by hand from serving one tenant another's entities. */
export function guardBareMikroOrm(pool: Pool, view: DbView): void {
  remember(view.db.context);
  // Any failure is shown by connect().
  watchMikroOrm()?.catch(() => undefined);
  const connect = pool.connect.bind(pool) as (callback?: unknown) => unknown;
  const guarded = (callback?: (error: unknown) => void): unknown => {
    const ready = watchMikroOrm();
    if (!ready) return connect(callback);
    const allowed = ready.then((maps) => admitCaller(maps, view));
    if (!callback) return allowed.then(() => connect());
    allowed.then(() => connect(callback), callback);
    return undefined;
  };
  Object.defineProperty(pool, 'connect', { value: guarded, writable: true, configurable: true });
}

function remember(context: CallerContext): void {
  for (const known of contexts) {
    if (known.deref() === context) return;
    if (!known.deref()) contexts.delete(known);
  }
  contexts.add(new WeakRef(context));
}

function admitCaller(maps: BareIdentityMaps | undefined, view: DbView): void {
  const config = bareCall.getStore();
  if (!config) return;
  if (!maps) throw unguarded();
  maps.admit(config, view);
}

function unguarded(): DbError {
  return new DbError(
    'unsupported-orm',
    "This MikroORM cannot run on TenantDb's asPgPool(): its identity map would give one tenant " +
      "another's entities. Use tenantMikroOrm from nest-keel/dbpool-manager/mikro-orm.",
  );
}

function watchMikroOrm(): typeof watching {
  return LOADED in globalThis ? (watching ??= markBareCalls()) : undefined;
}

async function markBareCalls(): Promise<BareIdentityMaps | undefined> {
  const driver = await loadIfInstalled(DRIVER, () => import(DRIVER) as Promise<typeof postgresql>);
  if (!driver) return undefined;
  const { prototype } = driver.PostgreSqlConnection;
  relyOn('@mikro-orm/core', 'its connection sends statements in another way', () =>
    hasMethods(prototype, ...SENDERS),
  );
  const methods = prototype as unknown as Record<(typeof SENDERS)[number], Method>;
  for (const sender of SENDERS) {
    const send = methods[sender];
    methods[sender] = function (...args) {
      if (adoptedConnections.has(this)) return send.apply(this, args);
      return bareCall.run(this.config, () => send.apply(this, args));
    };
  }
  // MikroORM 7 has no Knex, and hides which manager a unit of work belongs to. 5 exports none.
  const { UnitOfWork } = driver as Partial<typeof postgresql>;
  if (!UnitOfWork || !hasMethods(prototype, 'getKnex')) return undefined;
  return BareIdentityMaps.watch(UnitOfWork.prototype, contexts);
}

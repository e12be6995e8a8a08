import { AsyncLocalStorage } from 'node:async_hooks';
import { DbError } from '@keel/db-errors';
import { loadIfInstalled } from '@keel/options';
import { relyOn } from '@keel/platform';
import type { Pool } from 'pg';
import { hasMethods } from '../adapters/has-methods.js';
import { adoptedConnections } from '../mikro-orm/adopted-connections.js';

type Method = (this: object, ...args: unknown[]) => unknown;

/** MikroORM makes this global as it loads, so an app without it loads and wraps nothing. */
const LOADED = 'mikro-orm-metadata';
const SENDERS = ['execute', 'begin'] as const;

/** Entered while a MikroORM that `tenantMikroOrm` did not set up sends a statement. */
const bareCall = new AsyncLocalStorage<true>();
let watching: Promise<void> | undefined;

/** Makes a pool refuse MikroORM, whose identity map would serve one tenant another's entities. */
export function refuseBareMikroOrm(pool: Pool): void {
  // Any failure is shown by connect().
  watchMikroOrm()?.catch(() => undefined);
  const connect = pool.connect.bind(pool) as (callback?: unknown) => unknown;
  const guarded = (callback?: (error: unknown) => void): unknown => {
    const ready = watchMikroOrm();
    if (!ready) return connect(callback);
    const allowed = ready.then(assertNotBare);
    if (!callback) return allowed.then(() => connect());
    allowed.then(() => connect(callback), callback);
    return undefined;
  };
  Object.defineProperty(pool, 'connect', { value: guarded, writable: true, configurable: true });
}

function assertNotBare(): void {
  if (!bareCall.getStore()) return;
  throw new DbError(
    'unsupported-orm',
    "MikroORM cannot run on TenantDb's asPgPool(): its identity map would give one tenant " +
      "another's entities. Use tenantMikroOrm from nest-keel/dbpool-manager/mikro-orm.",
  );
}

function watchMikroOrm(): Promise<void> | undefined {
  return LOADED in globalThis ? (watching ??= markBareCalls()) : undefined;
}

async function markBareCalls(): Promise<void> {
  const name = '@mikro-orm/postgresql';
  const driver = await loadIfInstalled(name, () => import('@mikro-orm/postgresql'));
  if (!driver) return;
  const { prototype } = driver.PostgreSqlConnection;
  relyOn('@mikro-orm/core', 'its connection sends statements in another way', () =>
    hasMethods(prototype, ...SENDERS),
  );
  const methods = prototype as unknown as Record<(typeof SENDERS)[number], Method>;
  for (const sender of SENDERS) {
    const send = methods[sender];
    methods[sender] = function (...args) {
      if (adoptedConnections.has(this)) return send.apply(this, args);
      return bareCall.run(true, () => send.apply(this, args));
    };
  }
}

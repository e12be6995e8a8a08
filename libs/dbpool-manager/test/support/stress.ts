import fc from 'fast-check';
import { tenantPolicySql, type Db } from 'nest-keel/dbpool-manager';
import { untilAtRest, type useManagers, type usePostgres } from './database.js';

const TENANTS = 200;
const CONNECTIONS = 4;
const CALLERS = 24;

/** Even tenants have a schema each. Odd ones share a table under row-level security. */
export const STRESS_SETUP = `
  CREATE SCHEMA shared; CREATE TABLE shared.items (owner text, token int);
  CREATE TABLE public.items AS SELECT 'public' AS owner, 0 AS token;
  DO $$ BEGIN FOR n IN 0..${TENANTS - 1} LOOP
    IF n % 2 = 0 THEN
      EXECUTE format('CREATE SCHEMA t%s CREATE TABLE items (owner varchar(9), token int)', n);
    END IF;
    EXECUTE format('INSERT INTO %I.items VALUES (%L, -1)',
      CASE n % 2 WHEN 0 THEN 't' || n ELSE 'shared' END, 't' || n);
  END LOOP; END $$;
  ${tenantPolicySql('items', 'owner', { schema: 'shared' })}`;

const READ = "SELECT owner, current_setting('app.current_tenant') AS tenant FROM items";
const WRITE = "INSERT INTO items VALUES (current_setting('app.current_tenant'), $1)";
const KINDS = {
  ...{ read: 30, named: 8, script: 6, stream: 6, held: 6, commit: 12, rollback: 8 },
  ...{ error: 6, litter: 8, leaveOpen: 3, abort: 6, kill: 1 },
};
/** What a killed backend looks like from a client, directly or through a pooler. */
const KILLED = /terminat|ECONNRESET|EPIPE|conn crashed/;

interface Stress {
  start: ReturnType<typeof useManagers>;
  postgres: Pick<ReturnType<typeof usePostgres>, 'asOwner' | 'asAdmin'>;
  dsn: string;
  operations: number;
  /** PgBouncer 1.18 exits if a backend dies while it is being cancelled (pgbouncer#822). */
  keepsKillsFromAborts?: boolean;
  /** The backends that may be killed. */
  victims?: string;
}

export async function stress({
  start,
  postgres,
  dsn,
  operations,
  keepsKillsFromAborts,
  victims = "usename = 'app'",
}: Stress) {
  const schemaOf = (n: number) => (n % 2 === 0 ? `t${n}` : 'shared');
  const targets = Array.from({ length: TENANTS }, (_, n) => [
    `t${n}`,
    { dsn, schema: schemaOf(n) },
  ]);
  const { manager, db } = await start({
    tenants: Object.fromEntries(targets),
    maxConnections: CONNECTIONS,
    acquireTimeout: '1m',
  });
  const kinds = Object.entries(KINDS).flatMap(([kind, weight]) => Array(weight).fill(kind));
  const choice = fc.noBias(fc.record({ kind: fc.constantFrom(...kinds), n: fc.nat(TENANTS - 1) }));
  const plan = fc.sample(choice, { seed: 4, numRuns: operations });
  const wrong: unknown[] = [];
  const unexpected: unknown[] = [];
  const [acknowledged, undone, succeeded] = [new Set<number>(), new Set<number>(), new Set()];

  let lastInTurn = Promise.resolve();
  const inTurn = (action: () => Promise<unknown>) => {
    const running = lastInTurn.then(action);
    lastInTurn = running.catch(() => undefined).then(() => undefined);
    return running;
  };

  const perform = async (kind: keyof typeof KINDS, id: string, token: number) => {
    const check = (rows: any[]) => {
      const isOwn = rows.every(({ owner, tenant }) => owner === id && tenant === id);
      if (rows.length === 0 || !isOwn) wrong.push({ kind, id, rows });
    };
    const read = async (from: Db = db) => check(await from.many(READ));
    const expecting = async (code: string, call: Promise<unknown>) => {
      const error: any = await call.then(undefined, (reason: unknown) => reason);
      if (error?.code !== code) throw error;
    };
    const actions = {
      read,
      named: async () => check(await db.many({ name: 'read', text: READ })),
      script: async () => check(await db.many(`BEGIN; SELECT 1; COMMIT; ${READ}`)),
      stream: async () => {
        for await (const row of db.stream(READ, [], { batchSize: 2 })) check([row]);
      },
      held: async () => {
        await using held = await manager.acquireTenantConn(id);
        await Promise.all([read(held), read(held)]);
      },
      commit: async () => {
        await db.transaction(() => Promise.all([db.query(WRITE, [token]), db.transaction(read)]));
        acknowledged.add(token);
      },
      rollback: () => {
        undone.add(token);
        const work = () => db.query(WRITE, [token]).then(() => db.query('SELECT 1 / 0'));
        return expecting('22012', db.transaction(work));
      },
      error: () => expecting('42703', db.query('SELECT nope FROM items')),
      litter: () =>
        db.query(
          token % 2
            ? "SET search_path = t0; CREATE TEMP TABLE items AS SELECT 'temp' AS owner"
            : "SELECT set_config('app.current_tenant', 't1', false)",
        ),
      leaveOpen: () => expecting('open-transaction', db.query('BEGIN; SELECT 1')),
      abort: () => {
        const controller = new AbortController();
        setTimeout(() => controller.abort({ code: 'aborted' }), token % 40);
        return expecting('aborted', db.query('SELECT pg_sleep(60)', [], controller));
      },
      kill: async () => {
        await postgres.asOwner(`SELECT pg_terminate_backend(pid, 30000) FROM (SELECT pid FROM pg_stat_activity
          WHERE ${victims} AND application_name <> 'test' ORDER BY pid LIMIT 1) oldest`);
      },
    };
    const takesTurn = kind === 'kill' || (kind === 'abort' && keepsKillsFromAborts);
    await (takesTurn ? inTurn(actions[kind]) : actions[kind]());
    succeeded.add(kind);
  };

  const queue = plan.entries();
  const caller = async () => {
    for (const [token, { kind, n }] of queue) {
      await manager
        .runAsTenant(`t${n}`, () => perform(kind, `t${n}`, token))
        .catch(
          (error: unknown) =>
            KILLED.test((error as any)?.message) || unexpected.push({ kind, error }),
        );
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));

  expect({ wrong, unexpected: unexpected.slice(0, 5) }).toEqual({ wrong: [], unexpected: [] });
  expect(succeeded).toEqual(new Set(Object.keys(KINDS)));

  const schemas = new Set(Array.from({ length: TENANTS }, (_, n) => schemaOf(n)));
  const selects = [...schemas].map((name) => `SELECT '${name}' AS schema, * FROM ${name}.items`);
  const rows = await postgres.asAdmin(
    `SELECT * FROM (${selects.join(' UNION ALL ')}) t WHERE token >= 0`,
  );
  const misplaced = rows.filter(({ schema, owner, token }) => {
    const { n } = plan[token]!;
    return owner !== `t${n}` || schema !== schemaOf(n) || undone.has(token);
  });
  const saved = new Set(rows.map(({ token }) => token));
  const lost = [...acknowledged].filter((token) => !saved.has(token));
  expect({ misplaced, lost, saved: saved.size }).toEqual({
    misplaced: [],
    lost: [],
    saved: rows.length,
  });

  await untilAtRest(manager);
  const slots = Array.from({ length: CONNECTIONS }, () => manager.acquireTenantConn('t0'));
  for (const held of await Promise.all(slots)) held.release();
}

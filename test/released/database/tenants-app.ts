import { Test } from '@nestjs/testing';
import { DbPoolManager, DbPoolManagerModule, TenantAdmin } from 'nest-keel/dbpool-manager';

/** Stands in the fixtures for the user, password, host and port of a stored DSN. */
export const SERVER = '{{server}}';

export async function startTenantsApp(server, migrations) {
  const dsn = `${server}/tenants`;
  const servers = { main: dsn, standby: `${dsn}?application_name=standby` };
  const module = await Test.createTestingModule({
    imports: [DbPoolManagerModule.forRoot({ catalog: { dsn, servers }, migrations })],
  }).compile();
  await module.init();
  return {
    admin: module.get(TenantAdmin),
    pools: module.get(DbPoolManager),
    close: () => module.close(),
  };
}

const PLACE = `
  SELECT current_database() AS database, current_schema() AS schema,
    nullif(current_setting('app.plan', true), '') AS plan, current_setting('work_mem') AS work_mem,
    substring(current_setting('application_name') FROM 'standby|dsn-replica') AS connection`;

const LEDGER = `
  SELECT version, file, checksum, format, extract(epoch FROM applied_at) AS applied_at
  FROM keel_migrations ORDER BY version`;

/** All that an app sees of each tenant of the catalog. */
export async function readTenants({ admin, pools }, server) {
  const { host } = new URL(server);
  const tenants = {};
  for (const { id, ...listed } of admin.list()) {
    const db = pools.getTenantPool(id);
    const hasRoster = await db.exists("SELECT WHERE to_regclass('keel_tenants') IS NOT NULL");
    tenants[id] = {
      listed: { ...listed, server: listed.server.replace(host, SERVER) },
      dsn: pools.getTenantDsn(id).replace(server, SERVER),
      primary: await db.one(PLACE),
      replica: await db.replica().one(PLACE),
      notes: await db.many('SELECT id, tenant_id, body, mark FROM notes ORDER BY id'),
      ledger: (await db.many(LEDGER)).map((entry) => Object.values(entry).join(' ')),
      roster: hasRoster ? await db.many('SELECT id FROM keel_tenants ORDER BY id') : [],
    };
  }
  return tenants;
}

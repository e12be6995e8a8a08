import { tenantPolicySql } from 'nest-keel/dbpool-manager';
import { readTenants, startTenantsApp } from '../database/tenants-app.js';
import { output, save, saveJson } from './output.js';
import { createDatabase, saveDump, server } from './postgres.js';

/** Each has another kind of name or of text, since the ledger holds a number and a checksum. */
const MIGRATIONS = {
  '001_notes.sql': `CREATE TABLE notes (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  tenant_id text NOT NULL,
  body text NOT NULL
);
${tenantPolicySql('notes', 'tenant_id')}
`,
  'V2__windows.sql': "\uFEFFALTER TABLE notes\r\n  ADD mark text DEFAULT 'é';\r\n\r\n",
  '3.sql': Buffer.from('\uFEFFBEGIN;\nALTER TABLE notes ADD due date;\nCOMMIT;\n', 'utf16le'),
  '20250101120000-index.up.sql':
    '-- keel:no-transaction\nCREATE INDEX CONCURRENTLY notes_by_body ON notes (body);\n',
};

const TARGETS = {
  'by-server': { server: 'main', schema: 'by_server' },
  'by-server-in-full': {
    server: 'main',
    database: 'archive',
    schema: 'in_full',
    settings: { 'app.plan': 'gold', work_mem: '7MB' },
    replicas: ['standby'],
  },
  'by-dsn': { dsn: `${server}/archive`, schema: 'by_dsn' },
  'by-dsn-in-full': {
    dsn: `${server}/tenants`,
    schema: 'dsn_in_full',
    settings: { 'app.plan': "it's \\ free" },
    replicas: [`${server}/tenants?application_name=dsn-replica`],
  },
  'no-schema': { server: 'main', database: 'archive' },
  'Ünï "quoted" \'id\'': { server: 'main', schema: 'Mixed Case' },
  'sharer-1': { server: 'main', schema: 'shared' },
  'sharer-2': { server: 'main', schema: 'shared' },
  moved: { server: 'main', schema: 'before_move' },
  // Once `gone` has left, only keel_tenants knows that this schema is shared.
  stayer: { server: 'main', schema: 'once_shared' },
  gone: { server: 'main', schema: 'once_shared' },
};

/** Records a catalog with every kind of target, and the tenants' schemas. */
export async function recordTenants() {
  for (const [name, text] of Object.entries(MIGRATIONS)) save(`database/migrations/${name}`, text);
  for (const name of ['tenants', 'archive']) createDatabase(name);

  const app = await startTenantsApp(server, output('database/migrations'));
  for (const [id, target] of Object.entries(TARGETS)) {
    await app.admin.onboard(id, target);
    await app.pools
      .getTenantPool(id)
      .query('INSERT INTO notes (tenant_id, body) VALUES ($1, $2), ($1, $3)', [
        id,
        `first of ${id}`,
        `second of ${id}`,
      ]);
  }
  await app.pools.getDsnPool(`${server}/tenants`).query('ALTER SCHEMA before_move RENAME TO moved');
  await app.admin.move('moved', { server: 'standby', schema: 'moved' });
  await app.admin.offboard('gone');
  saveJson('database/tenants.json', await readTenants(app, server));
  await app.close();
  for (const name of ['tenants', 'archive']) saveDump(name);
}

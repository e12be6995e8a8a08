import { chmod } from 'node:fs/promises';
import { join } from 'node:path';
import { tenantPolicySql } from 'nest-keel/dbpool-manager';
import { changed } from '../../support/database.js';
import { startPgBouncer } from '../../support/pgbouncer.js';
import { COPY, NOTES, useWorlds } from './two-servers.js';

const OTHERS_ROWS = `CREATE TABLE a.orders (tenant_id text); INSERT INTO a.orders VALUES ('a'), ('z');
  ${tenantPolicySql('orders', 'tenant_id', { schema: 'a' })}`;

describe('a move that cannot be right', () => {
  const world = useWorlds();

  it.each([
    [
      'a tenant that has left',
      "INSERT INTO a.keel_tenants VALUES ('gone')",
      'shared-schema',
      '"gone"',
    ],
    ["other tenants' rows", OTHERS_ROWS, 'shared-schema', '1 of the 2 rows of a.orders'],
    ['a view from outside', 'CREATE VIEW report AS TABLE a.notes', 'shared-schema', 'report'],
    [
      'a parent outside',
      'CREATE TABLE logs (); CREATE TABLE a.log () INHERITS (logs)',
      'shared-schema',
      'public.logs',
    ],
    [
      'large objects',
      'CREATE TABLE a.files AS SELECT lo_create(0) AS file',
      'cannot-copy',
      'a.files.file',
    ],
    [
      'a function that names the schema',
      "CREATE FUNCTION a.wipe() RETURNS void LANGUAGE sql AS 'DELETE FROM A.notes'",
      'cannot-copy',
      'a.wipe()',
    ],
    [
      'a function that builds the name of the schema',
      `CREATE FUNCTION a.wipe() RETURNS void LANGUAGE plpgsql AS $$ BEGIN DELETE FROM "a".notes;
        EXECUTE format('DELETE FROM %I.notes', 'a'); END $$`,
      'cannot-copy',
      'a.wipe()',
    ],
    [
      'a trigger that is given the schema',
      "CREATE TRIGGER log BEFORE UPDATE ON a.notes FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger('a.notes')",
      'cannot-copy',
      'trigger log on a.notes',
    ],
    [
      'a record of a newer format',
      'CREATE TABLE a.keel_move AS SELECT 2 AS format',
      'unsupported-format',
      'format 2',
    ],
  ])('is refused for %s, and changes nothing', async (_, sql, code, text) => {
    const { admin, eu, us, add } = await world();
    await eu.asOwner(sql);
    await expect(admin.move('a', { dsn: us.dsn, schema: 'b' }, COPY)).rejects.toMatchObject({
      code,
      message: expect.stringContaining(text),
    });
    await add('one');
    expect(await eu.asAdmin('TABLE a.notes')).toHaveLength(1);
    expect(await us.schemas()).toEqual([]);
  });

  it('is refused where a tenant, a pool or the rest of the database belongs with the schema', async () => {
    const { start, eu, there } = await world();
    const a = { dsn: eu.dsn, schema: 'a' };
    const attempt = async (options: object) =>
      (await start({ catalog: undefined, ...options })).admin.move('a', there, COPY);
    await expect(attempt({ tenants: { a, b: a } })).rejects.toThrow('the tenant "b" uses it too');
    await expect(attempt({ tenants: { a }, pools: { main: a } })).rejects.toThrow(
      'the pool "main"',
    );
    await expect(attempt({ tenants: { a }, sharedSchemas: ['a'] })).rejects.toThrow(
      'sharedSchemas',
    );
    await expect(attempt({ tenants: { a: { dsn: eu.dsn } } })).rejects.toThrow(
      'also has the table a.',
    );
    await eu.asOwner(OTHERS_ROWS);
    await expect(attempt({ tenants: { a: { ...a, dsn: eu.adminDsn } } })).rejects.toThrow(
      'a.orders has rows of other tenants',
    );
  });

  it('is refused for a target that holds anything, or would repeat numbers', async () => {
    const { admin, eu, us, there, add } = await world(
      `${NOTES} ALTER TABLE notes ALTER id SET DEFAULT nextval('public.ids')`,
      {},
      'CREATE SEQUENCE ids',
    );
    await add('one');
    await us.asOwner('CREATE SCHEMA a; CREATE TABLE a.theirs (); CREATE SEQUENCE ids');
    await expect(admin.move('a', there, COPY)).rejects.toMatchObject({
      code: 'target-not-empty',
      message: expect.stringContaining('table a.theirs'),
    });
    await us.asOwner('DROP TABLE a.theirs');
    await expect(admin.move('a', there, COPY)).rejects.toThrow('public.ids would repeat numbers');
    await us.asOwner("SELECT setval('ids', 100)");
    await admin.move('a', there, COPY);
    expect([await us.schemas(), await eu.schemas()]).toEqual([['a'], ['a']]);
  });

  it('is refused for a range type, unless the target schema is new', async () => {
    const { admin, a, us } = await world('CREATE TYPE span AS RANGE (subtype = float8)');
    await expect(admin.move('a', { dsn: us.dsn }, COPY)).rejects.toThrow('range type a.span');
    await admin.move('a', { dsn: us.dsn, schema: 'b' }, COPY);
    expect(await a.one('SELECT b.span(1, 2)::text')).toEqual({ span: '[1,2)' });
  });

  it('is refused if the role does not own a table', async () => {
    const { admin, eu, there, add } = await world();
    await eu.asAdmin('CREATE TABLE a.theirs (); GRANT ALL ON a.theirs TO app_eu');
    await expect(admin.move('a', there, COPY)).rejects.toThrow(
      /must be owner of table theirs.*owns the schema/,
    );
    await add('one');
  });

  it('is refused behind PgBouncer', async () => {
    const { admin, us } = await world();
    await using pooler = await startPgBouncer(changed(us.adminDsn, { password: 'unused' }), 2);
    await expect(admin.move('a', { dsn: pooler.dsn, schema: 'a' }, COPY)).rejects.toMatchObject({
      code: 'needs-direct-connection',
    });
  });

  it('is undone if pg_dump dies half-way', async () => {
    const { admin, us, there, add, folderOf } = await world();
    const real = (tool: string) => `"${join(COPY.toolsDir, tool)}" "$@"`;
    const scripts = {
      pg_dump: `#!/bin/sh\n[ "$1" = --version ] && exec ${real('pg_dump')}\n${real('pg_dump')} | head -c 2000\necho 'disk on fire' >&2\nexit 1`,
      pg_restore: `#!/bin/sh\nexec ${real('pg_restore')}`,
      psql: `#!/bin/sh\nexec ${real('psql')}`,
    };
    const toolsDir = await folderOf(scripts);
    for (const name of Object.keys(scripts)) await chmod(join(toolsDir, name), 0o755);
    await expect(admin.move('a', there, { ...COPY, toolsDir })).rejects.toMatchObject({
      code: 'copy-failed',
      message: 'pg_dump failed: disk on fire',
    });
    await add('one');
    expect(await us.schemas()).toEqual([]);
  });
});

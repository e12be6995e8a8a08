import { chmod, readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { NOTES, usePostgres } from '../support/database.js';
import { useAdmins } from './fixtures/admins.js';
import { useFolders } from './fixtures/migration-folders.js';

// What needs no pg_dump. moves.system-spec.ts has the rest.
describe('copying a tenant', () => {
  const postgres = usePostgres(NOTES);
  const start = useAdmins();
  const folderOf = useFolders();
  const target = () => ({ dsn: postgres.dsn, schema: 'new' });

  it('gives the install command for a pg_dump that is missing or too old', async () => {
    const { admin, a } = await start({ tenants: postgres.tenants() });
    const [empty, old] = [
      await folderOf({}),
      await folderOf({ pg_dump: '#!/bin/sh\necho "pg_dump (PostgreSQL) 15.4"' }),
    ];
    await chmod(join(old, 'pg_dump'), 0o755);
    await expect(
      admin.move('a', target(), { copyData: true, toolsDir: empty }),
    ).rejects.toMatchObject({
      code: 'missing-tool',
      message: expect.stringMatching(
        /pg_dump cannot be started.*apt-get install postgresql-client-17/,
      ),
    });
    await expect(admin.backup('a', join(empty, 'a.keel'), { toolsDir: old })).rejects.toThrow(
      /needs pg_dump 17 or newer.*15\.4.*apt-get install/,
    );
    expect(await readdir(empty)).toEqual([]);
    await a.query("INSERT INTO notes VALUES ('still open')");
  });

  it('checks its arguments', async () => {
    const { admin } = await start({ tenants: postgres.tenants() });
    const folder = await folderOf({ mine: 'text' });
    await expect(admin.move('a', target(), { copydta: true } as never)).rejects.toThrow('copyData');
    await expect(admin.move('z', target(), { copyData: true })).rejects.toThrow('Unknown tenant');
    await expect(admin.backup('a', '')).rejects.toMatchObject({ code: 'invalid-argument' });
    await expect(admin.backup('a', join(folder, 'no/a.keel'))).rejects.toThrow('folder exists');
    await expect(admin.backup('a', join(folder, 'mine'))).rejects.toMatchObject({
      code: 'file-exists',
    });
    expect(await readFile(join(folder, 'mine'), 'utf8')).toBe('text');
  });

  it('refuses to restore what is not a backup of a format that it reads', async () => {
    const { admin, ids } = await start({});
    const foreign = {
      empty: '',
      'plain.sql': 'SELECT 1;\n',
      'plain.sql.gz': gzipSync('SELECT 1;\n'),
      'custom.dump': 'PGDMP',
    };
    const newer = gzipSync('{"kind":"nest-keel backup","format":2}\n');
    const folder = await folderOf({ ...foreign, newer });
    const restore = (name: string) => admin.restore('a', join(folder, name), target());
    for (const name of [...Object.keys(foreign), '.']) {
      await expect(restore(name)).rejects.toThrow('was not made by backup()');
    }
    await expect(restore('missing')).rejects.toThrow('cannot be opened');
    await expect(restore('newer')).rejects.toMatchObject({ code: 'unsupported-format' });
    expect(ids()).toEqual([]);
  });
});

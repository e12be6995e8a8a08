import { execFileSync } from 'node:child_process';
import { readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { freePort } from '@keel/testing';
import { tenantPolicySql } from 'nest-keel/dbpool-manager';
import { changed } from '../../support/database.js';
import { writeFiles } from '../fixtures/migration-folders.js';
import { at, haltedCalls, MOVING, NOTES, TOOLS, useWorlds } from './two-servers.js';

const TABLES = `${NOTES} ALTER TABLE notes ADD tenant_id text DEFAULT 'a';
  ${tenantPolicySql('notes', 'tenant_id')}`;

describe('backup and restore', () => {
  const world = useWorlds();
  const backedUp = async () => {
    const app = await world(TABLES);
    const file = join(await app.folderOf({}), 'a backup.keel');
    await app.add('Zoë');
    await app.admin.backup('a', file, TOOLS);
    return { ...app, file };
  };

  it('saves one moment while the tenant writes, and brings it back beside the original', async () => {
    const { admin, manager, eu, add, bodies, folderOf, migrations } = await world(TABLES);
    const file = join(await folderOf({}), 'a.keel');
    await add('before');
    await admin.backup('a', file, {
      ...TOOLS,
      onProgress: at('copy', () => add('during')).onProgress,
    });
    expect(await bodies()).toEqual(['before', 'during']);
    expect((await stat(file)).mode & 0o777).toBe(0o600);
    expect(await readdir(dirname(file))).toEqual(['a.keel']);

    await expect(
      admin.restore('a', file, { server: 'eu', schema: 'a' }, TOOLS),
    ).rejects.toMatchObject({ code: 'target-not-empty' });
    await using stale = await manager.acquireTenantConn('a');
    await writeFiles(migrations, { '2.sql': 'CREATE TABLE later ()' });
    await admin.restore('a', file, { server: 'eu', schema: 'again' }, TOOLS);
    await add('after');
    expect(await bodies()).toEqual(['before', 'after']);
    expect(await eu.asAdmin('TABLE again.later')).toEqual([]);
    expect(await eu.asAdmin('TABLE a.notes')).toHaveLength(2);
    await expect(stale.query('DELETE FROM notes')).rejects.toMatchObject(MOVING);
  });

  it('brings back a tenant whose schema, registration or server is gone', async () => {
    const { admin, start, file, eu, us, there, bodies } = await backedUp();
    await eu.asOwner('DROP SCHEMA a CASCADE');
    await admin.restore('a', file, { server: 'eu', schema: 'a' }, TOOLS);
    expect(await bodies()).toEqual(['Zoë']);

    await admin.offboard('a', { dropData: true });
    await admin.restore('a', file, there, TOOLS);
    expect(await bodies()).toEqual(['Zoë']);

    const dead = changed(eu.dsn, { port: String(await freePort()) });
    const other = await start({ catalog: undefined, tenants: { a: { dsn: dead, schema: 'a' } } });
    await other.admin.restore('a', file, { dsn: us.dsn }, TOOLS);
    expect(await other.a.many('DELETE FROM notes RETURNING body')).toEqual([{ body: 'Zoë' }]);
    expect(other.logger.messages('warn').join()).toContain('were not stopped');
  });

  it('finishes restores that were killed before and after their load', async () => {
    const { admin, manager, options, file, us } = await backedUp();
    await admin.onboard('b', { server: 'eu', schema: 'b' });
    await manager.getTenantPool('b').query("INSERT INTO notes VALUES (DEFAULT, 'Zoë', 'b')");
    await admin.backup('b', `${file}.b`, TOOLS);
    const calls = [
      ['compare', 'a', file, { server: 'us', schema: 'a' }],
      ['repoint', 'b', `${file}.b`, { server: 'us', schema: 'b' }],
    ] as const;
    await (await haltedCalls(options, 'restore', calls)).stop();
    for (const [, id, path, target] of calls) {
      await admin.restore(id, path, target, TOOLS);
      await manager
        .getTenantPool(id)
        .query("INSERT INTO notes VALUES (DEFAULT, 'after', $1)", [id]);
      expect(await us.asAdmin(`SELECT body FROM ${id}.notes ORDER BY id`)).toEqual([
        { body: 'Zoë' },
        { body: 'after' },
      ]);
    }
    expect(await us.asAdmin("SELECT FROM pg_tables WHERE tablename = 'keel_move'")).toEqual([]);
  });

  it('gives up a backup if a transaction keeps a table locked', async () => {
    const { admin, manager, folderOf } = await world();
    const folder = await folderOf({});
    await using holder = await manager.acquireTenantConn('a');
    await holder.query('BEGIN; TRUNCATE notes');
    await expect(
      admin.backup('a', join(folder, 'a.keel'), { ...TOOLS, timeout: 100 }),
    ).rejects.toMatchObject({ code: 'drain-timeout' });
    expect(await readdir(folder)).toEqual([]);
  });

  it('replaces no file, even one that appears meanwhile, and leaves no half of one', async () => {
    const { admin, folderOf } = await world();
    const folder = await folderOf({});
    const file = join(folder, 'a.keel');
    const { onProgress } = at('copy', () => writeFile(file, 'mine', { flag: 'wx' }));
    await expect(admin.backup('a', file, { ...TOOLS, onProgress })).rejects.toMatchObject({
      code: 'file-exists',
    });
    expect([await readFile(file, 'utf8'), await readdir(folder)]).toEqual(['mine', ['a.keel']]);
  });

  it("refuses a file that is cut, damaged, altered or another tenant's, and loads nothing", async () => {
    const { admin, file, us, there, add } = await backedUp();
    const whole = await readFile(file);
    await expect(admin.restore('b', file, there, TOOLS)).rejects.toThrow(
      'a backup of the tenant "a"',
    );
    const flipped = whole.map((byte, index) => (index === whole.length - 200 ? ~byte : byte));
    for (const bytes of [whole.subarray(0, 20), whole.subarray(0, -1), flipped]) {
      await writeFile(file, bytes);
      await expect(admin.restore('a', file, there, TOOLS)).rejects.toThrow('cut short or damaged');
    }
    const altered = gunzipSync(whole).toString('latin1').replace('\tZo', '\tJo');
    await writeFile(file, gzipSync(Buffer.from(altered, 'latin1')));
    await expect(admin.restore('a', file, there, TOOLS)).rejects.toMatchObject({
      code: 'copy-differs',
    });
    expect(await us.schemas()).toEqual([]);
    await add('still here');
  });

  it('writes a file that the command in the manual opens', async () => {
    const { file } = await backedUp();
    const [, command] = /```sh\n(gunzip .*)\n/.exec(
      await readFile('docs/moving-tenants.md', 'utf8'),
    )!;
    const env = { PATH: `${TOOLS.toolsDir}:${process.env.PATH}`, FILE: file };
    expect(execFileSync('sh', ['-c', command!], { env }).toString()).toContain('1\tZoë\ta');
  });
});

import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { ConfigError } from 'nest-keel';
import { failureOf } from '../support/database.js';
import { useMigrating } from './fixtures/migrating.js';
import { NOTES_FILE, writeFiles } from './fixtures/migration-folders.js';

describe('migration files', () => {
  const { postgres, startWith, has } = useMigrating();
  const [UP, DOWN] = ['CREATE TABLE IF NOT EXISTS kept (id int);', 'DROP TABLE kept;'];
  const order = async (files, options?) =>
    (await (await startWith(files, options)).admin.status('a')).pending;
  const named = (...names: string[]) => Object.fromEntries(names.map((name) => [name, 'SELECT']));

  it('run their up part, and never their down part', async () => {
    const texts = [
      `-- migrate:up\n${UP}\n-- migrate:down\n${DOWN}`,
      `-- migrate:down\n${DOWN}\n-- migrate:up\n${UP}`,
      `-- +goose Up\n-- Rollback\n${UP}\n-- +goose Down\n${DOWN}`,
      `-- +migrate Up\n${UP}\n-- +migrate Down\n${DOWN}`,
      `-- Up Migration\n${UP}\n-- Down Migration: remove it\n${DOWN}`,
      `-- ==== UP ====\n${UP}\n/* DOWN: */\n${DOWN}`,
      `${UP}\n-- Rollback\n-- keel:down\n${DOWN}`,
      `${UP}\n-- Rollback:\n-- ${DOWN}`,
      `SELECT '\n-- migrate:down\n', $$\n-- Down\n\\i x$$;\n-- Undo the import of May\n${UP}`,
      `SELECT 1, -- up\n 2,\n-- down\n 3; -- Rollback\n-- Migrate up to 9\n-- Migrate down the old rows\n${UP}`,
      `-- migrate:up\n${UP} SELECT E'a\\n' -- more\n 'it\\'s';\n-- migrate:down\n${DOWN}`,
      `-- Adds a table\n-- Rollback: drop it\n-- To undo:\n--   ${DOWN}\n${UP}`,
      `SELECT;\n-- Rollback: ${DOWN}\n${UP}`,
      `\\set ON_ERROR_STOP on\n\\echo it's running\n${UP}`,
    ];
    const check = "SELECT 'kept'::regclass";
    const files = texts.flatMap((text, at) => [
      [`${at}.sql`, text],
      [`${at}.1.sql`, `${check}; ${DOWN} -- ${at}`],
    ]);
    const { admin } = await startWith(Object.fromEntries(files));
    expect((await admin.migrate('a')).applied).toEqual(files.map(([name]) => name));
  });

  it.each([
    ...[
      '-- Down Migration: remove x',
      '-- DOWN:',
      '-- Rollback',
      '  --- [ Revert this migration ] ---',
      '/* undo */',
      '-- To roll back:',
      '-- +goose Down',
      '-- Rollback: remove the table',
      '-- Rollback instructions',
      '-- 2. Backward migration',
      '-- SECTION: DOWN',
    ].map((marker) => [`${UP}\n${marker}\n${DOWN}`, 'line 2 starts a "down" section']),
    [`-- migrate:up\n-- Rollback\n${DOWN}`, 'line 2 starts a "down" section'],
    [
      `-- Up Migration\n-- Down migration is not supported\n${UP}`,
      'line 2 starts a "down" section',
    ],
    [`-- Rollback: first\n${DOWN}\n-- Forward\n${UP}`, 'line 1 starts a "down" section'],
    [`-- migrate:down\n${DOWN}`, 'line 1 starts a "down" section'],
    [`-- migrate:up\nSELECT 'it\\'s';\n-- migrate:down\n${DOWN}`, "line 2 has \\' in a string"],
    ['-- +goose Up\n-- +goose ENVSUB ON\nSELECT', 'line 2 asks goose to fill in'],
    ['SELECT;\n\\connect other', 'line 2 has the command \\connect'],
    ['\\i other.sql', 'line 1 has the command \\i,'],
    ['\nCOPY t (x) FROM stdin;\n1\n\\.', 'line 2 has rows for COPY'],
  ])('are refused where they are unclear or need another tool (%#)', async (text, message) => {
    await expect(startWith({ '1.sql': text })).rejects.toThrow(message);
  });

  it('can be given a marker after they have run', async () => {
    await postgres.asOwner(`CREATE SCHEMA a; CREATE TABLE a.keel_migrations AS
      SELECT 1 AS version, '1.sql' AS file, 1 AS format,
        encode(sha256(E'-- Revert\\nSELECT'), 'hex') AS checksum`);
    expect(await order({ '1.sql': '-- Revert\n-- keel:up\nSELECT' })).toEqual([]);
  });

  it.each([
    [['V1__a.sql', 'V1.2__b.sql', 'V1_10__c.sql', 'V2__d.sql', 'R__a.sql'], ['U1__a.sql']],
    [
      ['0_init/migration.sql', '2_b/up.sql'],
      ['2_b/down.sql', 'old/1.sql'],
    ],
    [
      ['1-x-up.sql', '2_y.sql', '3.do.z.sql'],
      ['1-x-down.sql', '2_y_rollback.sql', '3.undo.z.sql'],
    ],
    [['1_scale_down.sql'], []],
    [['b/V1__a.sql', 'a/V2__b.sql', 'a/R__c.sql'], []],
  ])('are found and ordered by their names (%#)', async (run, passedOver) => {
    expect(await order(named(...run, ...passedOver))).toEqual(run);
  });

  it.each([
    [['1-x-up.sql', '1-x-down.sql', '2-y-down.sql'], '2-y-down.sql: this is named like a "down"'],
    [['2_users.sql', '2_scale_down.sql'], 'has the same number'],
    [['V1__a.sql', 'V1.0__b.sql'], 'has the same number'],
  ])('are refused where their names are unclear (%#)', async (names, message) => {
    await expect(startWith(named(...names))).rejects.toThrow(message);
  });

  it('that another tool would run are warned of once, and refused under strict', async () => {
    const files = named('1.sql', '2_backfill.js', 'v2/V3__x.sql');
    const { admin, warnings } = await startWith(files);
    await admin.status();
    expect(warnings()).toEqual([
      expect.stringMatching(/^2_backfill\.js: .*"migration-passed-over"/),
      expect.stringMatching(/^v2\/V3__x\.sql: /),
    ]);
    expect(await failureOf(startWith(files, { strict: true }))).toBeInstanceOf(ConfigError);
    expect(await order(files, { strict: true, silence: 'migration-passed-over' })).toEqual([
      '1.sql',
    ]);
  });

  it('that are repeatable run when they change, but not from an older release', async () => {
    const add = (body: string) => ({ 'R__add.sql': `INSERT INTO notes VALUES ('${body}')` });
    const older = await startWith({ ...NOTES_FILE, ...add('old') });
    const newer = await startWith({ ...NOTES_FILE, '2.sql': 'SELECT', ...add('new') });
    for (const { admin } of [older, older, newer, older, newer]) await admin.migrate('a');
    expect(await postgres.notes('a')).toEqual(['new', 'old']);
  });

  it('with dotted versions keep the rows that the first release reads and writes', async () => {
    const { admin, dir } = await startWith({ 'V1.1__kept.sql': 'CREATE TABLE kept ()' });
    await admin.migrate('a');
    await writeFiles(dir, { 'V1__late.sql': 'SELECT 1', 'V1.10__b.sql': 'SELECT 2' });
    expect((await admin.migrate('a')).applied).toEqual(['V1__late.sql', 'V1.10__b.sql']);
    expect(await postgres.asAdmin('SELECT version, file, format FROM a.keel_migrations')).toEqual([
      { version: '1', file: 'V1.1__kept.sql', format: 1 },
    ]);
    expect(await admin.migrate('a')).toMatchObject({ status: 'current' });
    await rename(join(dir, 'V1.1__kept.sql'), join(dir, 'V1.2__kept.sql'));
    await expect(admin.migrate('a')).rejects.toThrow('already ran as number 1.1');
  });

  it('with a BEGIN and COMMIT around a part still fail as one whole', async () => {
    const { admin } = await startWith({ '1.sql': `BEGIN;\n${UP}\nCOMMIT;\nSELECT nope;` });
    await expect(admin.migrate('a')).rejects.toThrow('line 4 failed');
    expect(await has('a.kept')).toBe(false);
  });

  it('have options that are checked at start-up', async () => {
    const options = { silence: ['migration-outside'], migrations: { lockTimeout: 0, dir: '' } };
    const { issues } = await failureOf(startWith(NOTES_FILE, options));
    expect(issues.map(({ path }) => path)).toEqual([
      'migrations.dir',
      'migrations.lockTimeout',
      'silence[0]',
    ]);
  });
});

import { eventually, gate } from '@keel/testing';
import { failureOf } from '../../support/database.js';
import { writeFiles } from '../fixtures/migration-folders.js';
import { at, COPY, MOVING, NOTES, useWorlds } from './two-servers.js';

const WAITING = "SELECT FROM pg_locks WHERE NOT granted AND mode = 'ShareRowExclusiveLock'";
const END_MOVER = `SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory'
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;

describe('writes during a move', () => {
  const world = useWorlds();

  it('are refused to everyone, for good at the old copy, while reads go on', async () => {
    const { admin, manager, a, eu, there, add, bodies } = await world(
      `${NOTES} CREATE TABLE parts (n int) PARTITION BY LIST (n); CREATE TABLE part PARTITION OF parts DEFAULT`,
    );
    await add('one');
    await admin.onboard('b', { server: 'eu', schema: 'b' });
    await using stale = await manager.acquireTenantConn('a');
    await using early = await manager.acquireTenantConn('a');
    await early.query('BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE notes');
    const expectRefusals = async () => {
      for (const sql of [
        'INSERT INTO a.notes DEFAULT VALUES',
        'UPDATE a.notes SET body = 1 WHERE false',
        'SET session_replication_role = replica; DELETE FROM a.notes',
        'TRUNCATE a.parts',
        'INSERT INTO a.parts VALUES (1)',
        'INSERT INTO a.part VALUES (1)',
      ]) {
        await expect(eu.asAdmin(sql)).rejects.toMatchObject({ code: '25006' });
      }
      await expect(eu.asAdmin("SELECT nextval('a.notes_id_seq')")).rejects.toMatchObject({
        code: '2200H',
      });
      await expect(stale.query('DELETE FROM notes')).rejects.toMatchObject(MOVING);
      expect(await bodies()).toEqual(['one']);
      await manager.getTenantPool('b').query('INSERT INTO notes DEFAULT VALUES');
    };
    const during = at('migrate', async () => {
      await expectRefusals();
      await expect(early.query('DELETE FROM notes')).rejects.toMatchObject(MOVING);
      await expect(a.transaction(() => add('two'))).rejects.toMatchObject(MOVING);
    });
    await admin.move('a', there, { ...COPY, onProgress: during.onProgress });
    await during.result();
    await expectRefusals();
  });

  it('are waited for if they have begun, and give up the move if they never end', async () => {
    const { admin, a, eu, us, there, add, bodies } = await world();
    const [begun, finish] = [gate(), gate()];
    const slow = a.transaction(async () => {
      await add('begun');
      begun.open();
      await finish.opened;
      await add('late');
    });
    await begun.opened;
    await expect(admin.move('a', there, { ...COPY, timeout: 200 })).rejects.toMatchObject({
      code: 'drain-timeout',
    });
    await add('meanwhile');
    const moving = admin.move('a', there, COPY);
    await eventually(async () => expect(await eu.asAdmin(WAITING)).toHaveLength(1)).finally(
      finish.open,
    );
    await Promise.all([slow, moving]);
    expect(await us.asAdmin('TABLE a.notes')).toHaveLength(3);
    expect(await bodies()).toEqual(['begun', 'meanwhile', 'late']);
  });

  it('start again if the copy waits too long for a lock at the target', async () => {
    const plans = 'CREATE TABLE plans (id int PRIMARY KEY)';
    const { admin, manager, us, there, add } = await world(
      `${NOTES} ALTER TABLE notes ADD plan int REFERENCES public.plans`,
      {},
      plans,
    );
    await us.asOwner(plans);
    await admin.onboard('b', { server: 'us', schema: 'b' });
    await using writer = await manager.acquireTenantConn('b');
    await writer.query('BEGIN; INSERT INTO public.plans VALUES (1)');
    await expect(admin.move('a', there, { ...COPY, timeout: 300 })).rejects.toThrow('lock timeout');
    await add('one');
  });

  it('start again after a failure, and the target is as it was', async () => {
    const { admin, a, eu, us, there, migrations, add } = await world();
    await add('one');
    await writeFiles(migrations, { '2.sql': 'SELECT 1 / 0' });
    for (const target of [there, { dsn: us.dsn }]) {
      await expect(admin.move('a', target, COPY)).rejects.toMatchObject({ name: 'MigrationError' });
    }
    expect(await us.schemas()).toEqual([]);
    expect(
      await us.asAdmin("SELECT FROM pg_class WHERE relnamespace = 'public'::regnamespace"),
    ).toEqual([]);
    expect(await a.one('INSERT INTO notes DEFAULT VALUES RETURNING id')).toEqual({ id: 2 });
    expect(await eu.asAdmin("SELECT FROM pg_trigger WHERE tgname = 'keel_move'")).toEqual([]);
  });

  it('start again after a failure, even if a reader outlasts the timeout', async () => {
    const { admin, manager, eu, us, there, migrations, add } = await world();
    await writeFiles(migrations, { '2.sql': 'SELECT 1 / 0' });
    await using reader = await manager.acquireTenantConn('a');
    await reader.query('BEGIN; TABLE notes');
    await expect(admin.move('a', there, { ...COPY, timeout: 1000 })).rejects.toMatchObject({
      name: 'MigrationError',
    });
    await add('one');
    expect(await us.schemas()).toEqual([]);
    await reader.query('COMMIT');
    await admin.move('a', { dsn: eu.dsn, schema: 'a' }, COPY);
    expect(await eu.asAdmin("SELECT FROM pg_trigger WHERE tgname = 'keel_move'")).toEqual([]);
  });

  it('start again if the copy differs', async () => {
    const { admin, us, there, add } = await world(`${NOTES}
      CREATE FUNCTION here() RETURNS text IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN current_database(); END';
      ALTER TABLE notes ADD place text GENERATED ALWAYS AS (here()) STORED`);
    await add('one');
    await expect(admin.move('a', there, COPY)).rejects.toMatchObject({
      code: 'copy-differs',
      message: expect.stringContaining('a.notes'),
    });
    expect(await us.schemas()).toEqual([]);
    await add('two');
  });

  it.each([
    ['a table is made', 'CREATE TABLE a.later AS SELECT 1', /a.later changed/],
    ['a column is added', 'ALTER TABLE a.notes ADD n int DEFAULT 1', /a table changed/],
    ['the mover loses its lock', END_MOVER, /connection|queryable/i],
  ])('start again if %s before the switch', async (_, sql, message) => {
    const { admin, eu, us, there, add } = await world();
    const { onProgress } = at('switch', () => eu.asAdmin(sql));
    await expect(admin.move('a', there, { ...COPY, onProgress })).rejects.toThrow(message);
    await add('one');
    expect(await eu.asAdmin('TABLE a.notes')).toHaveLength(1);
    expect(await us.schemas()).toEqual([]);
  });

  it('stay stopped if the catalog fails after the switch, until a call finishes the move', async () => {
    const { admin, eu, us, there, add, bodies } = await world();
    await add('one');
    const { onProgress } = at('repoint', () =>
      eu.asAdmin('UPDATE keel_catalog.format SET version = 2'),
    );
    const unfinished = { code: 'move-unfinished' };
    await expect(admin.move('a', there, { ...COPY, onProgress })).rejects.toMatchObject(unfinished);
    await eu.asAdmin('UPDATE keel_catalog.format SET version = 1');
    await expect(add('lost')).rejects.toMatchObject(MOVING);
    for (const target of [
      { dsn: us.dsn, schema: 'other' },
      { dsn: eu.dsn, schema: 'a' },
    ]) {
      await expect(admin.move('a', target, COPY)).rejects.toMatchObject(unfinished);
    }
    await admin.move('a', there, COPY);
    await add('two');
    expect(await bodies()).toEqual(['one', 'two']);
  });

  it('start again when a dead move is cancelled, even under a long reader', async () => {
    const { admin, manager, eu, us, there, add } = await world();
    // To the servers, a call that halts for good and loses its session is a dead one.
    const halted = gate();
    const { onProgress } = at('migrate', () => new Promise(() => halted.open()));
    await Promise.race([halted.opened, admin.move('a', there, { ...COPY, onProgress })]);
    await eu.asAdmin(END_MOVER);
    await expect(admin.move('a', there)).rejects.toMatchObject({ code: 'move-unfinished' });
    await using reader = await manager.acquireTenantConn('a');
    await reader.query('BEGIN; TABLE notes');
    await expect(add('no')).rejects.toMatchObject(MOVING);
    const cancelling = admin.move('a', { dsn: eu.dsn, schema: 'a' }, COPY);
    await eventually(() => add('one'));
    await reader.query('COMMIT');
    await cancelling;
    await admin.move('a', there, COPY);
    expect(await us.asAdmin('TABLE a.notes')).toEqual([{ id: 1, body: 'one' }]);
  });

  it('lets two movers take turns, and a migration wait', async () => {
    const { admin, start, eu, us, there, add, migrations, bodies } = await world();
    const other = await start();
    await add('one');
    const waiting: Promise<unknown>[] = [];
    const during = at('compare', async () => {
      await expect(other.admin.move('a', there, { ...COPY, timeout: 50 })).rejects.toMatchObject({
        code: 'tenant-busy',
      });
      await writeFiles(migrations, {
        '2.sql': '-- keel:no-transaction\nCREATE INDEX CONCURRENTLY late ON notes (body)',
      });
      waiting.push(other.admin.move('a', { dsn: us.dsn, schema: 'second' }, COPY));
    });
    await admin.move('a', there, { ...COPY, onProgress: during.onProgress });
    await during.result();
    await Promise.all(waiting);
    expect(await us.schemas()).toEqual(['a', 'second']);

    const migrating = at('compare', async () => {
      await writeFiles(migrations, { '3.sql': "INSERT INTO notes (body) VALUES ('migrated')" });
      waiting.push(failureOf(other.admin.migrate('a')));
    });
    await admin.move(
      'a',
      { dsn: eu.dsn, schema: 'third' },
      { ...COPY, onProgress: migrating.onProgress },
    );
    expect(await waiting[1]).toMatchObject({ message: expect.stringContaining('has moved to') });
    expect(await bodies()).toEqual(['one', 'migrated']);
  });

  it('with no catalog, are refused to other instances until they are repointed', async () => {
    const { start, eu, there, add } = await world();
    await add('one');
    const local = { catalog: undefined, tenants: { a: { dsn: eu.dsn, schema: 'a' } } };
    const [one, two] = [await start(local), await start(local)];
    await one.admin.move('a', there, COPY);
    await one.a.query("INSERT INTO notes (body) VALUES ('two')");
    await expect(two.a.query('DELETE FROM notes')).rejects.toMatchObject({
      ...MOVING,
      message: expect.stringContaining('has moved to the schema "a"'),
    });
    await two.admin.move('a', there, COPY);
    expect(await two.a.many('DELETE FROM notes RETURNING id')).toHaveLength(2);
  });

  it('go back to the old copy only once its fence has been lifted by hand', async () => {
    const { admin, a, eu, there, add } = await world();
    const back = { dsn: eu.dsn, schema: 'a' };
    await add('one');
    await admin.move('a', there, COPY);
    await expect(admin.move('a', back, COPY)).rejects.toMatchObject({ code: 'target-not-empty' });
    const { message } = await failureOf(admin.move('a', back));
    await eu.asOwner(/SELECT \S+/.exec(message)![0]);
    await admin.move('a', back);
    expect(await a.one('INSERT INTO notes DEFAULT VALUES RETURNING id')).toEqual({ id: 2 });
  });
});

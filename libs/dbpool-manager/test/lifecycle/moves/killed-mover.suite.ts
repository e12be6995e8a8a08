import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, TestProcess } from '@keel/testing';
import supertest from 'supertest';
import { COPY, haltedCalls, useWorlds } from './two-servers.js';

const APP = resolve('libs/dbpool-manager/test/lifecycle/fixtures/notes-app.ts');

// More than the pipes hold, so that a kill can come in the middle of the rows.
const BALLAST = `CREATE TABLE "mid-copy".ballast AS
  SELECT repeat(md5(n::text), 30) AS text FROM generate_series(1, 3000) n`;

/** Each step has a tenant of its name. This is what its writes get once the mover is dead. */
const STEPS = [
  ['check', 201],
  ['freeze', 201],
  ['copy', 503],
  ['mid-copy', 503],
  ['compare', 503],
  ['migrate', 503],
  ['switch', 503],
  ['repoint', 503],
  ['done', 201],
] as const;
const IDS = STEPS.map(([step]) => step);
const targetOf = (id: string) => ({ server: 'us', schema: `after ${id}` });

describe('a mover that is killed', () => {
  const world = useWorlds();
  const processes: TestProcess[] = [];
  afterAll(() => Promise.all(processes.map((each) => each.stop())));

  it('loses no acknowledged write of two instances, at any step', async () => {
    const { admin, options, eu, us } = await world(
      'CREATE TABLE notes (body text, id serial PRIMARY KEY)',
    );
    for (const id of IDS) await admin.onboard(id, { server: 'eu', schema: id });
    await eu.asOwner(BALLAST);
    const env = { OPTIONS: JSON.stringify(options) };
    processes.push(...[0, 1].map(() => TestProcess.typescript(APP, [], { env })));
    const apps = await Promise.all(
      processes.map(async (app) => supertest((await app.printed(/Listening on (\S+)\n/))[1]!)),
    );

    const acknowledged = new Map(IDS.map((id) => [id as string, [] as string[]]));
    const answers = new Set<string>();
    let sent = 0;
    const write = async (app: (typeof apps)[number], id: string) => {
      const body = String(sent++);
      const { status, headers } = await app.post(`/notes/${body}`).set('x-tenant', id);
      if (status === 201) acknowledged.get(id)!.push(body);
      answers.add(`${status} ${headers['retry-after']}`);
      return status;
    };
    const untilBothAnswer = (id: string, status: number) =>
      eventually(async () => {
        const statuses = await Promise.all(apps.map((app) => write(app, id)));
        expect([id, ...statuses]).toEqual([id, status, status]);
      });

    for (const id of IDS) await untilBothAnswer(id, 201);
    // The writers keep to the tenant that is on the move.
    let moving: string = IDS[0]!;
    const stop = new AbortController();
    const writers = apps.map(async (app) => {
      while (!stop.signal.aborted) await write(app, moving).then(() => sleep(50));
    });
    try {
      const calls = IDS.map((id) => [id, id, targetOf(id)] as const);
      const mover = await haltedCalls(options, 'move', calls, (id) => (moving = id));
      const commands = execFileSync('ps', ['-o', 'args=', '--ppid', String(mover.child.pid)]);
      expect(await mover.stop()).toBe('SIGKILL');
      expect(commands.toString()).toMatch(/pg_restore.*psql|psql.*pg_restore/s);
      expect(commands.toString()).not.toMatch(/p@ss|p%40ss|postgres:\/\/|\bsh\b/);
      const loaded = ['done', 'migrate', 'repoint', 'switch'].map((id) => targetOf(id).schema);
      expect(await us.schemas()).toEqual(loaded);

      for (const [id, status] of STEPS) {
        moving = id;
        await untilBothAnswer(id, status);
        for (const app of apps) await app.get('/notes').set('x-tenant', id).expect(200);
        await admin.move(id, targetOf(id), COPY);
        await untilBothAnswer(id, 201);
      }
    } finally {
      stop.abort();
      await Promise.all(writers);
    }

    for (const [id, bodies] of acknowledged) {
      const stored = await us.asAdmin(`TABLE "after ${id}".notes`);
      expect([id, stored.map(({ body }) => body).sort()]).toEqual([id, bodies.sort()]);
    }
    expect(await us.asAdmin('SELECT FROM "after mid-copy".ballast')).toHaveLength(3000);
    expect([...answers].sort()).toEqual(['201 undefined', '503 1']);
  });
});

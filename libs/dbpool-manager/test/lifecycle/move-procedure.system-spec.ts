import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, TestProcess } from '@keel/testing';
import supertest from 'supertest';
import { COPY, haltedCall, startTwoServers, useWorlds } from './moves/two-servers.js';

const APP = resolve('libs/dbpool-manager/test/lifecycle/fixtures/notes-app.ts');

// The ballast is more than the pipes hold, so that a kill can come in the middle of the rows.
const TABLES = `
  CREATE TABLE notes (body text, id serial PRIMARY KEY);
  CREATE TABLE ballast AS SELECT repeat(md5(n::text), 30) AS text FROM generate_series(1, 3000) n`;

/** Each step, and what a write gets after the mover has been killed there. */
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

startTwoServers();
const world = useWorlds();
const processes: TestProcess[] = [];
afterAll(() => Promise.all(processes.map((each) => each.stop())));

it('loses no acknowledged write of two instances, wherever the mover is killed', async () => {
  const { admin, options, eu, us } = await world(TABLES);
  const env = { OPTIONS: JSON.stringify(options) };
  processes.push(...[0, 1].map(() => TestProcess.typescript(APP, [], { env })));
  const apps = await Promise.all(
    processes.map(async (app) => supertest((await app.printed(/Listening on (\S+)\n/))[1]!)),
  );

  const acknowledged: string[] = [];
  const answers = new Set<string>();
  let sent = 0;
  const write = async (app: (typeof apps)[number]) => {
    const body = String(sent++);
    const { status, headers } = await app.post(`/notes/${body}`).set('x-tenant', 'a');
    if (status === 201) acknowledged.push(body);
    answers.add(`${status} ${headers['retry-after']}`);
    return status;
  };
  const stop = new AbortController();
  const writers = apps.map(async (app) => {
    while (!stop.signal.aborted) await write(app).then(() => sleep(50));
  });
  const untilBothAnswer = (status: number) =>
    eventually(async () => expect(await Promise.all(apps.map(write))).toEqual([status, status]));

  try {
    for (const [index, [step, status]] of STEPS.entries()) {
      const [server, database] = index % 2 === 0 ? ['us', us] : ['eu', eu];
      const target = { server, schema: `after ${step}` };
      const mover = await haltedCall(options, step, 'move', 'a', target);
      const children = ['-o', 'args=', '--ppid', String(mover.child.pid)];
      const commands = step === 'mid-copy' ? execFileSync('ps', children).toString() : undefined;
      expect(await mover.stop()).toBe('SIGKILL');
      if (commands !== undefined) {
        expect(commands).toMatch(/pg_restore.*psql|psql.*pg_restore/s);
        expect(commands).not.toMatch(/p@ss|p%40ss|postgres:\/\/|\bsh\b/);
      }

      await untilBothAnswer(status);
      for (const app of apps) await app.get('/notes').set('x-tenant', 'a').expect(200);
      const isLoaded = ['migrate', 'switch', 'repoint', 'done'].includes(step);
      expect([step, (await database.schemas()).includes(target.schema)]).toEqual([step, isLoaded]);

      await admin.move('a', target, COPY);
      expect(admin.list()).toMatchObject([{ schema: target.schema }]);
      await untilBothAnswer(201);
    }
  } finally {
    stop.abort();
    await Promise.all(writers);
  }

  const stored = await us.asAdmin('TABLE "after done".notes');
  expect(stored.map(({ body }) => body).sort()).toEqual(acknowledged.sort());
  expect(await us.asAdmin('SELECT FROM "after done".ballast')).toHaveLength(3000);
  expect([...answers].sort()).toEqual(['201 undefined', '503 1']);
});

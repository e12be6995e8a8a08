// The entry point of every measured process. It starts one subject and takes commands over IPC.
import { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { steadyTicks } from './steady-ticks.js';
import type { Command, Reply, Subject, SubjectSpec } from './subject.js';

const IDLE_WINDOW_MS = 20;
const IDLE_CPU_SHARE = 0.15;
const MOST_IDLE_WINDOWS = 100;

const spec = JSON.parse(process.argv[2] ?? '') as SubjectSpec;
const inspector = new Session();
let subject: Subject = {};

async function startProfile(): Promise<void> {
  inspector.connect();
  await inspector.post('Profiler.enable');
  await inspector.post('Profiler.start');
}

/** Waits out the work that a round left behind, which would slow the next subject's round. */
async function settle(): Promise<void> {
  for (let window = 0; window < MOST_IDLE_WINDOWS; window++) {
    const before = process.cpuUsage();
    await sleep(IDLE_WINDOW_MS);
    const { user, system } = process.cpuUsage(before);
    if ((user + system) / 1000 < IDLE_WINDOW_MS * IDLE_CPU_SHARE) return;
  }
}

async function obey(command: Command): Promise<unknown> {
  switch (command.name) {
    case 'run':
      return subject.run?.(command.seconds);
    case 'figures':
      return subject.figures?.();
    case 'settle':
      return settle();
    case 'start-profile':
      return startProfile();
    case 'stop-profile':
      return (await inspector.post('Profiler.stop')).profile;
  }
}

async function start(): Promise<number | undefined> {
  const loaded = (await import(`./${spec.module}.js`)) as {
    start: (options: unknown) => Subject | Promise<Subject>;
  };
  if (process.argv.includes('--profile')) await startProfile();
  subject = await loaded.start(spec.options);
  return subject.port;
}

function reply(work: Promise<unknown>): void {
  const send = (message: Reply): unknown => process.send?.(message);
  work.then(
    (value) => send({ value: value ?? null }),
    (error: unknown) => send({ error: error instanceof Error ? error.message : String(error) }),
  );
}

steadyTicks();
process.on('disconnect', () => process.exit());
process.on('message', (command: Command) => reply(obey(command)));
reply(start());

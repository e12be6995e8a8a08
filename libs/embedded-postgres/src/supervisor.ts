import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import type { Account } from './account.js';
import type { Binaries } from './binaries.js';
import { superviseProgram, type Program } from './supervisor-process.js';

/** What every PostgreSQL program of one server runs with. */
export interface Runtime extends Binaries {
  readonly account: Account | undefined;
  /** Removed when the server is stopped, or when this process dies. */
  readonly scratch: string;
}

export interface Command {
  readonly program: 'initdb' | 'postgres';
  readonly args: readonly string[];
  /** PostgreSQL's data directory. */
  readonly cluster: string;
  readonly input?: string;
}

export interface Supervised {
  /** Settles when the server accepts connections, and never if it does not. */
  readonly ready: Promise<unknown>;
  /** The end of the program's log, and whether it ended well. */
  readonly exited: Promise<{ readonly ok: boolean; readonly log: string }>;
  /** Lets this process exit while the program runs. */
  unref(): void;
  stop(): Promise<void>;
}

// Text, because a source that is built as both ESM and CommonJS cannot name a file next to itself.
const SUPERVISOR = `(${String(superviseProgram)})(require('node:child_process'), require('node:fs'))`;

/** Runs a PostgreSQL program under a small process that ends it when this process is gone. */
export function supervise({ bin, account, scratch }: Runtime, command: Command): Supervised {
  const { program, args, cluster, input } = command;
  // The working directory is set before the user changes, so this name for it works even when
  // that user may not enter the folders above it.
  const PGDATA = account && process.platform === 'linux' ? '/proc/self/cwd' : cluster;
  // Nothing else is inherited: PGPORT, PGOPTIONS or NODE_OPTIONS are not meant for this server.
  const env = { PATH: process.env.PATH, SystemRoot: process.env.SystemRoot };
  const options: Program['options'] = {
    ...account,
    cwd: cluster,
    env: { ...env, PGDATA, LC_ALL: 'C', TZ: 'UTC' },
    stdio: ['pipe', 'ignore', 'pipe'],
  };
  const KEEL_COMMAND = JSON.stringify({
    file: join(bin, program),
    args,
    options,
    input,
    scratch,
  } satisfies Program);
  const child = spawn(process.execPath, ['--input-type=commonjs', '--eval', SUPERVISOR], {
    // In a process group of its own, Ctrl-C does not reach it while the app still drains.
    detached: true,
    windowsHide: true,
    env: { ...env, KEEL_COMMAND },
  });
  const handles = [child, ...([child.stdin, child.stdout, child.stderr] as Socket[])];
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (log += text));
  const exited = once(child, 'close').then(([code]) => ({ ok: code === 0, log: log.trim() }));
  return {
    ready: new Promise((resolve) => child.stdout.on('data', resolve)),
    exited,
    unref: () => {
      for (const handle of handles) handle.unref();
    },
    stop: async () => {
      for (const handle of handles) handle.ref();
      child.stdin.destroy();
      await exited;
    },
  };
}

/** Runs a PostgreSQL program to its end. */
export async function run(runtime: Runtime, command: Command): Promise<void> {
  const { ok, log } = await supervise(runtime, command).exited;
  if (!ok) throw new Error(`The embedded PostgreSQL's ${command.program} failed:\n${log}`);
}

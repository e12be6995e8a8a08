import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { eventually } from './waiting.js';

const RUN_TYPESCRIPT = new URL('../../../scripts/run-typescript.js', import.meta.url);

/** A child process whose output a test can wait for. */
export class TestProcess {
  readonly child: ChildProcess;
  /** Standard output and standard error so far. */
  output = '';
  /** The exit code, or the signal that ended it. */
  readonly exited: Promise<number | NodeJS.Signals>;

  constructor(command: string, args: readonly string[], options: SpawnOptions = {}) {
    this.child = spawn(command, args, {
      stdio: ['ignore', 'pipe', 'pipe'],
      ...options,
      env: { ...process.env, NO_COLOR: '1', ...options.env },
    });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text: string) => (this.output += text));
    }
    this.exited = once(this.child, 'close').then(
      ([code, signal]) => (code ?? signal) as number | NodeJS.Signals,
    );
  }

  /** Runs a source file of this repository, with its import aliases and no build step. */
  static typescript(
    file: string,
    args: readonly string[] = [],
    options: SpawnOptions = {},
  ): TestProcess {
    const nodeArgs = ['--import', RUN_TYPESCRIPT.href, file, ...args];
    return new TestProcess(process.execPath, nodeArgs, options);
  }

  /** Waits until the output matches. */
  printed(pattern: RegExp): Promise<RegExpExecArray> {
    return eventually(() => {
      const match = pattern.exec(this.output);
      if (!match) throw new Error(`No ${String(pattern)} in the output:\n${this.output}`);
      return match;
    });
  }

  stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<number | NodeJS.Signals> {
    this.child.kill(signal);
    return this.exited;
  }
}

/** A loopback port that was free a moment ago, for a server that cannot be given port 0. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

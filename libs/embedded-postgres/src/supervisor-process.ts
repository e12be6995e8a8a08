import type * as childProcess from 'node:child_process';
import type * as fs from 'node:fs';

/** What the supervisor finds in its variable KEEL_COMMAND, as JSON. */
export interface Program {
  readonly file: string;
  readonly args: readonly string[];
  readonly options: childProcess.SpawnOptionsWithStdioTuple<'pipe', 'ignore', 'pipe'>;
  readonly input: string | undefined;
  readonly scratch: string;
}

/**
 * The whole of the supervisor's process. The end of its standard input is how it learns of `stop` and
 * of its parent's death alike. It also drains the log, so that a blocked parent never blocks PostgreSQL.
 *
 * It runs from its own text, so it can use only its parameters and Node's globals. It also names no
 * function, for which a bundler would add a call of a helper.
 */
/* istanbul ignore next -- coverage counters would be such outside names */
export function superviseProgram({ spawn }: typeof childProcess, { rmSync }: typeof fs): void {
  const command = process.env.KEEL_COMMAND ?? '';
  const { file, args, options, input, scratch } = JSON.parse(command) as Program;
  process.title = 'keel-postgres';
  const child = spawn(file, args, options);
  const stop = new AbortController();
  let log = '';
  let isReady = false;

  stop.signal.addEventListener('abort', () => child.kill('SIGINT'));
  process.on('SIGTERM', () => stop.abort());
  process.stdin.on('close', () => stop.abort()).resume();
  for (const stream of [process.stdout, process.stderr, child.stdin]) {
    stream.on('error', () => undefined);
  }
  child.stdin.end(input);
  child.on('error', (error) => (log += error.message));
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    log += text;
    if (!isReady && log.includes('is ready to accept')) {
      isReady = true;
      process.stdout.write('ready');
    }
    log = log.slice(-4000);
  });
  child.on('close', (code) => {
    if (stop.signal.aborted) rmSync(scratch, { recursive: true, force: true });
    process.stderr.write(log, () => process.exit(code ?? 1));
  });
}

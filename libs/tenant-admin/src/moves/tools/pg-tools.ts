import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { DbError } from '@keel/db-errors';
import { neutralEnvironment } from './tool-environment.js';

const LONGEST_COMPLAINT = 2_000;

type Tool = 'pg_dump' | 'pg_restore' | 'psql';
export type Chunks = AsyncIterable<Buffer>;

interface Call {
  readonly args: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
  readonly input?: Chunks;
}

/** PostgreSQL's client programs. They start with no shell, and learn of servers by variables. */
export class PgTools {
  /** @param folder Where they are, if not on the PATH. */
  constructor(private readonly folder: string | undefined) {}

  /**
   * The tool's major version.
   * @param reason Who needs `least`, as the start of a sentence.
   * @throws DbError with the install command, if it is missing or older than `least`.
   */
  async require(tool: Tool, least: number, reason: string): Promise<number> {
    const printed = await text(this.run(tool, { args: ['--version'] })).catch((cause: unknown) => {
      const where = this.folder === undefined ? 'from the PATH' : `in ${this.folder}`;
      const message = `${tool} cannot be started ${where}. ${installAdvice(least)}`;
      throw new DbError('missing-tool', message, { cause });
    });
    const major = Number(/\) (\d+)/.exec(printed)?.[1]);
    if (major >= least) return major;
    throw new DbError(
      'missing-tool',
      `${reason} ${tool} ${least} or newer, and this is ${printed.trim()}. ${installAdvice(least)}`,
    );
  }

  /** The tool's output, which ends well only if the tool and its input did. */
  async *run(tool: Tool, { args, env = neutralEnvironment(), input }: Call): Chunks {
    const program = this.folder === undefined ? tool : resolve(this.folder, tool);
    const child = spawn(program, args, { env, windowsHide: true });
    let complaint = '';
    child.stderr.setEncoding('utf8').on('data', (more: string) => {
      complaint = (complaint + more).slice(-LONGEST_COMPLAINT);
    });
    const ended = new Promise<number | string | null>((done) => {
      child.on('error', (error) => done(error.message));
      child.on('close', (code, signal) => done(code ?? signal));
    });
    const feeding = feed(child, input);
    try {
      yield* child.stdout as Chunks;
      const [ending, inputFailure] = await Promise.all([ended, feeding]);
      if (inputFailure) throw inputFailure;
      if (ending === 0) return;
      throw new DbError('copy-failed', `${tool} failed: ${complaint.trim() || String(ending)}`);
    } finally {
      child.kill();
      await Promise.all([ended, feeding]);
    }
  }
}

/** Gives the input's failure, if any. A tool that stops reading reports its own. */
async function feed(
  child: ChildProcessWithoutNullStreams,
  input: Chunks | undefined,
): Promise<Error | undefined> {
  const { stdin } = child;
  stdin.on('error', () => undefined);
  try {
    for await (const chunk of input ?? []) {
      if (await new Promise((done) => stdin.write(chunk, done))) break;
    }
    return undefined;
  } catch (error) {
    child.kill();
    return error as Error;
  } finally {
    stdin.end();
  }
}

function installAdvice(major: number): string {
  return (
    `Install PostgreSQL's client programs: "apt-get install postgresql-client-${major}" (Debian ` +
    `and Ubuntu, from PostgreSQL's own repository if need be), "apk add postgresql${major}-client" ` +
    `or "brew install postgresql@${major}". If they are not first on the PATH, pass toolsDir.`
  );
}

import { fork, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { join } from 'node:path';
import type { Command, Reply, Sample, SubjectSpec } from '../subjects/subject.js';
import { pinMainThread } from './affinity.js';

const PATIENCE_MS = 60_000;

/** A subject in a new process. Its standard output and error go to a file. */
export class SubjectProcess {
  readonly logFile: string;
  port = 0;
  private readonly child: ChildProcess;
  private readonly exited: Promise<unknown>;

  constructor(
    readonly name: string,
    spec: SubjectSpec,
    folder: string,
    profileFromStart: boolean,
  ) {
    this.logFile = join(folder, `${randomUUID()}.log`);
    const log = openSync(this.logFile, 'a');
    const args = [JSON.stringify(spec), ...(profileFromStart ? ['--profile'] : [])];
    this.child = fork(join(folder, 'bench/subjects/main.js'), args, {
      execArgv: spec.module === 'start-up' ? ['--expose-gc'] : [],
      env: { ...process.env, NODE_ENV: 'production', NODE_OPTIONS: '', NO_COLOR: '1' },
      stdio: ['ignore', log, log, 'ipc'],
    });
    closeSync(log);
    this.exited = new Promise((resolve) => this.child.once('exit', resolve).on('error', resolve));
  }

  async started(): Promise<this> {
    this.port = (await this.nextReply<number | null>()) ?? 0;
    return this;
  }

  run(seconds: number): Promise<Sample> {
    return this.ask({ name: 'run', seconds }, seconds * 1000);
  }

  figures(): Promise<Sample> {
    return this.ask({ name: 'figures' });
  }

  settle(): Promise<unknown> {
    return this.ask({ name: 'settle' });
  }

  /** Call it after the warm-up, which has started the thread pool if the work needs it. */
  async pin(): Promise<void> {
    if (this.child.pid !== undefined) await pinMainThread(this.child.pid);
  }

  startProfile(): Promise<unknown> {
    return this.ask({ name: 'start-profile' });
  }

  stopProfile(): Promise<Profiler.Profile> {
    return this.ask({ name: 'stop-profile' });
  }

  async stop(): Promise<void> {
    this.child.kill('SIGKILL');
    await this.exited;
    rmSync(this.logFile, { force: true });
  }

  private ask<T>(command: Command, expectedMs?: number): Promise<T> {
    this.child.send(command);
    return this.nextReply(expectedMs);
  }

  private async nextReply<T>(expectedMs: number = 0): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const reply = await new Promise<Reply | undefined>((resolve) => {
      timer = setTimeout(resolve, expectedMs + PATIENCE_MS, { error: 'It stopped answering.' });
      this.child.once('message', resolve);
      void this.exited.then(() => resolve(undefined));
    });
    clearTimeout(timer);
    if (!reply) {
      throw new Error(`The process ended:\n${readFileSync(this.logFile, 'utf8').slice(-2000)}`);
    }
    if ('error' in reply) throw new Error(reply.error);
    return reply.value as T;
  }
}

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';

/**
 * Keeps a process's main thread on the first core that we may use, where Linux allows. The cores of
 * a virtual machine can differ in speed by half, and a process stays where it happened to start.
 * The threads that it has by now go on running anywhere, but later ones inherit the core.
 */
export async function pinMainThread(pid: number): Promise<void> {
  if (process.platform !== 'linux') return;
  const core = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1];
  try {
    await promisify(execFile)('taskset', ['--pid', '--cpu-list', core ?? '0', String(pid)]);
  } catch (cause) {
    throw new Error('taskset failed. It comes with util-linux.', { cause });
  }
}

import { DbUnavailableError } from '@keel/db-errors';
import { redactPasswords } from '@keel/options';
import type { Pools } from '../pools/pools.js';
import type { Server } from '../pools/server.js';

/** Each server's health by `host:port`, in the form of a @nestjs/terminus indicator's result. */
export type DbHealth = Record<
  string,
  { status: 'up' | 'down'; role: 'primary' | 'replica'; latencyMs?: number; message?: string }
>;

/** One dropped database or changed password should not mark a whole server as down. */
const POOLS_TO_TRY = 3;

export async function checkHealth(pools: Pools, timeout: number): Promise<DbHealth> {
  const checks = pools.servers.inUse().map(async (server) => {
    const role = server.isPrimary ? 'primary' : 'replica';
    const since = performance.now();
    const message = await within(timeout, (signal) => problemOf(pools, server, signal));
    const health: DbHealth[string] =
      message === undefined
        ? { status: 'up', role, latencyMs: Math.round(performance.now() - since) }
        : { status: 'down', role, message };
    return [server.name, health] as const;
  });
  return Object.fromEntries(await Promise.all(checks));
}

async function problemOf(
  pools: Pools,
  server: Server,
  signal: AbortSignal,
): Promise<string | undefined> {
  const warmestFirst = [...server.pools.values()].sort((a, b) => b.idle.length - a.idle.length);
  let problem: string | undefined;
  for (const { dsn } of warmestFirst.slice(0, POOLS_TO_TRY)) {
    try {
      await pools.ping(dsn, signal);
      return undefined;
    } catch (error) {
      problem = redactPasswords((error as Error).message);
      if (error instanceof DbUnavailableError) break;
    }
  }
  return problem;
}

/** Answers on time even if the server ignores the cancel request too. */
function within(
  timeout: number,
  check: (signal: AbortSignal) => Promise<string | undefined>,
): Promise<string | undefined> {
  const controller = new AbortController();
  return new Promise((resolve) => {
    const timer = setTimeout(() => {
      resolve(`No answer within ${timeout} ms.`);
      controller.abort();
    }, timeout);
    void check(controller.signal).then((problem) => {
      clearTimeout(timer);
      resolve(problem);
    });
  });
}

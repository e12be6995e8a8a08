import { once } from 'node:events';
import { readFile, rm } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { supervise, type Runtime } from './supervisor.js';

export const HOST = '127.0.0.1';

const PATIENCE = 30_000;
const PREDECESSOR_RUNS = /lock file "postmaster.pid" already exists|pre-existing shared memory/;
const PORT_TAKEN = /could not create any TCP\/IP sockets/;

export interface RunningServer {
  readonly port: number;
  stop(): Promise<void>;
}

/** Starts the server of a cluster that no other live process owns. Port 0 means a free one. */
export async function startServer(
  runtime: Runtime,
  cluster: string,
  options: { readonly port: number; readonly durable: boolean },
): Promise<RunningServer> {
  const deadline = Date.now() + PATIENCE;
  for (;;) {
    await removeStalePidFile(cluster);
    const port = options.port === 0 ? await freePort() : options.port;
    const args = [
      `--port=${port}`,
      `--listen_addresses=${HOST}`,
      '--unix_socket_directories=',
      ...(options.durable ? [] : ['--fsync=off', '--full_page_writes=off']),
    ];
    const server = supervise(runtime, { program: 'postgres', args, cluster });
    const failure = await Promise.race([server.ready.then(() => undefined), server.exited]);
    if (!failure) {
      server.unref();
      return { port, stop: () => server.stop() };
    }
    const portTaken = PORT_TAKEN.test(failure.log);
    if (portTaken && options.port !== 0) {
      throw new Error(`Port ${port} is in use. Choose another, or leave it out for a free one.`);
    }
    // The server of an owner that was killed a moment ago is still shutting down.
    const passing = portTaken || PREDECESSOR_RUNS.test(failure.log);
    if (!passing || Date.now() > deadline) {
      throw new Error(`The embedded PostgreSQL did not start:\n${failure.log}`);
    }
    await sleep(100);
  }
}

/**
 * PostgreSQL trusts its lock file while any process has that id, and a restarted container hands
 * out the same few ids again.
 */
async function removeStalePidFile(cluster: string): Promise<void> {
  if (process.platform !== 'linux') return;
  const file = join(cluster, 'postmaster.pid');
  const pid = Number.parseInt(await readFile(file, 'utf8').catch(() => ''));
  const status = await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => '');
  const isLiveServer = /^\d+ \(postgres\) [^Z]/.test(status);
  if (!isLiveServer) await rm(file, { force: true });
}

async function freePort(): Promise<number> {
  const probe = createServer().listen({ port: 0, host: HOST, exclusive: true });
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

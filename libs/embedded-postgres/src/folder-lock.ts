import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, realpath, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';

/**
 * Creates `folder` and claims it until the result is called. The claim is a listening local
 * socket: unlike a file with a process id, it ends with its process, however that dies.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  await mkdir(folder, { recursive: true });
  const path = socketPath(await realpath(folder));
  let lock = await listen(path);
  if (!lock && path.startsWith('/') && !(await answers(path))) {
    await rm(path, { force: true });
    lock = await listen(path);
  }
  if (!lock) {
    throw new Error(
      `The data folder ${folder} is in use by another embedded PostgreSQL. ` +
        'Stop the program that started it, or choose another dataDir.',
    );
  }
  return async () => {
    await once(lock.close(), 'close');
  };
}

/** Only Linux and Windows have socket names that leave no file behind. */
function socketPath(folder: string): string {
  const name = `keel-postgres-${createHash('sha256').update(folder).digest('hex').slice(0, 32)}`;
  if (process.platform === 'linux') return `\0${name}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : `/tmp/${name}.lock`;
}

async function listen(path: string): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen({ path, exclusive: true }), 'listening');
    return server.unref();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined;
    throw error;
  }
}

async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

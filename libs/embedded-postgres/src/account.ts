import { execFile } from 'node:child_process';
import { chmod, lchown, mkdtemp, readdir, realpath, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

/** The operating-system user that PostgreSQL runs as, where that is not this process's own. */
export interface Account {
  readonly uid: number;
  readonly gid: number;
}

/** PostgreSQL refuses to run as root, so root hands it to the data's owner or to `nobody`. */
export async function serverAccount(cluster: string | undefined): Promise<Account | undefined> {
  if (process.getuid?.() !== 0) return undefined;
  const owner = cluster === undefined ? undefined : await stat(cluster).catch(() => undefined);
  if (owner && owner.uid !== 0) return { uid: owner.uid, gid: owner.gid };
  const [uid, gid] = await Promise.all([idOfNobody('-u'), idOfNobody('-g')]);
  return { uid, gid };
}

async function idOfNobody(flag: string): Promise<number> {
  const { stdout } = await promisify(execFile)('/usr/bin/id', [flag, 'nobody']);
  // macOS prints -2 as an unsigned number, and spawn takes a signed one.
  return Number(stdout) | 0;
}

/** Makes `account` the owner of a folder and of all that is in it. */
export async function handOver(folder: string, account: Account | undefined): Promise<void> {
  if (!account || (await stat(folder)).uid !== 0) return;
  const paths = (await readdir(folder, { recursive: true })).map((name) => join(folder, name));
  await Promise.all(paths.map((path) => lchown(path, account.uid, account.gid)));
  // Last, because its owner is what says that the work is done.
  await lchown(folder, account.uid, account.gid);
}

/** A new temporary folder that `account` can enter. */
export async function createScratchFolder(account: Account | undefined): Promise<string> {
  const usual = await realpath(tmpdir());
  const parent = !account || (await isOpenToOthers(usual)) ? usual : '/tmp';
  const folder = await mkdtemp(join(parent, 'keel-postgres-'));
  if (account) await chmod(folder, 0o711);
  return folder;
}

async function isOpenToOthers(folder: string): Promise<boolean> {
  if (((await stat(folder)).mode & 0o001) === 0) return false;
  return folder === dirname(folder) || isOpenToOthers(dirname(folder));
}

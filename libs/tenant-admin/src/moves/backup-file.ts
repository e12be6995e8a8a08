import { randomUUID } from 'node:crypto';
import { link, lstat, open, rename, rm, type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { DbError } from '@keel/db-errors';
import type { Manifest } from './contents/manifest.js';
import type { Chunks } from './tools/pg-tools.js';

const KIND = 'nest-keel backup';
const FORMAT = 1;
const OPENING = Buffer.from(`{"kind":"${KIND}",`);
const GZIP = Buffer.from([0x1f, 0x8b]);
const NEWLINE = 0x0a;
const READ_SIZE = 64 * 1024;

/** A backup is gzip of this as one line of JSON, and then of pg_dump's archive. */
export interface BackupHeader {
  readonly id: string;
  readonly tenant: string;
  readonly createdAt: string;
  /** pg_dump's major version. */
  readonly pgDump: number;
  readonly manifest: Manifest;
}

type Write = (header: BackupHeader, archive: Chunks) => Promise<void>;

/** The file appears when it is whole and on disk, and never in the place of another. */
export async function createBackup(
  file: string,
  fill: (write: Write) => Promise<void>,
): Promise<void> {
  if (await lstat(file).catch(() => undefined)) throw alreadyThere(file);
  const draft = join(dirname(file), `.keel-backup-${randomUUID()}.partial`);
  const handle = await open(draft, 'wx', 0o600).catch((cause: unknown) => {
    throw unusable(file, 'cannot be made. Check that its folder exists and may be written', cause);
  });
  try {
    await fill(async (header, archive) => {
      async function* contents(): Chunks {
        yield Buffer.from(`${JSON.stringify({ kind: KIND, format: FORMAT, ...header })}\n`);
        yield* archive;
      }
      const packed = pipeline(Readable.from(contents()), createGzip(), () => undefined);
      for await (const chunk of packed as Chunks) await handle.writeFile(chunk);
    });
    await handle.sync();
    await handle.close();
    await publish(draft, file);
    await syncFolder(dirname(file));
  } finally {
    await handle.close();
    await rm(draft, { force: true });
  }
}

/** Reads a backup to its end, so that `use` gets only one that is whole. */
export async function openBackup<T>(
  file: string,
  use: (header: BackupHeader, archive: Chunks) => Promise<T>,
): Promise<T> {
  const handle = await open(file).catch((cause: unknown) => {
    throw unusable(file, 'cannot be opened. Check its path and its permissions', cause);
  });
  try {
    const line = await checkedFirstLine(file, handle);
    const header = JSON.parse(line.toString()) as BackupHeader & { format: unknown };
    if (header.format === FORMAT) return await use(header, skip(unpack(handle), line.length + 1));
    throw new DbError(
      'unsupported-format',
      `The backup ${file} has format ${String(header.format)}, and this version of nest-keel ` +
        `reads format ${FORMAT}. Upgrade nest-keel.`,
    );
  } finally {
    await handle.close();
  }
}

async function publish(draft: string, file: string): Promise<void> {
  try {
    await link(draft, file);
  } catch {
    // Where a file system has no hard links, the name is claimed first.
    const claim = await open(file, 'wx', 0o600).catch((error: unknown) => {
      throw (error as NodeJS.ErrnoException).code === 'EEXIST' ? alreadyThere(file) : error;
    });
    await claim.close();
    await rename(draft, file);
  }
}

/** Makes a new name outlast a power cut. Windows and some file systems have no way to. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder).catch(() => undefined);
  await handle?.sync().catch(() => undefined);
  await handle?.close();
}

async function checkedFirstLine(file: string, handle: FileHandle): Promise<Buffer> {
  const foreign = unusable(file, 'was not made by backup(). Load other dumps with their own tool');
  if (!(await handle.stat()).isFile()) throw foreign;
  const { buffer } = await handle.read(Buffer.alloc(GZIP.length), 0, GZIP.length, 0);
  if (!buffer.equals(GZIP)) throw foreign;
  const parts: Buffer[] = [];
  let isEnded = false;
  try {
    for await (const chunk of unpack(handle)) {
      if (isEnded) continue;
      const start = chunk.subarray(0, OPENING.length);
      if (parts.length === 0 && !start.equals(OPENING.subarray(0, start.length))) break;
      const end = chunk.indexOf(NEWLINE);
      isEnded = end !== -1;
      parts.push(isEnded ? chunk.subarray(0, end) : chunk);
    }
  } catch (cause) {
    throw unusable(file, 'is cut short or damaged. Fetch it again, or use another backup', cause);
  }
  if (!isEnded) throw foreign;
  return Buffer.concat(parts);
}

/** It fails at the end unless gzip's length and checksum agree. */
async function* unpack(handle: FileHandle): Chunks {
  // A stream of the handle's own would close it.
  async function* read(): Chunks {
    for (let position = 0; ;) {
      const { buffer, bytesRead } = await handle.read(
        Buffer.alloc(READ_SIZE),
        0,
        READ_SIZE,
        position,
      );
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }
  yield* pipeline(Readable.from(read()), createGunzip(), () => undefined) as Chunks;
}

async function* skip(chunks: Chunks, count: number): Chunks {
  let left = count;
  for await (const chunk of chunks) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

function alreadyThere(file: string): DbError {
  return new DbError(
    'file-exists',
    `${file} exists, and a backup replaces no file. Choose another name.`,
  );
}

function unusable(file: string, problem: string, cause?: unknown): DbError {
  return new DbError('invalid-backup', `The file ${file} ${problem}.`, { cause });
}

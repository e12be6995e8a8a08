import { resolve } from 'node:path';
import { DbError } from '@keel/db-errors';
import { parseOptions } from '@keel/options';
import { checkTenantId } from '@keel/postgres';
import type { Placement } from '../directory/placement.js';
import { backupTenant } from './backup-tenant.js';
import {
  createJob,
  type CopyHost,
  type CopyJob,
  type Lifecycle,
  type MoverHost,
} from './copy/copy-job.js';
import { CopySchema, MoveSchema, type CopyOptions, type MoveOptions } from './copy/copy.options.js';
import { assertLive } from './fence/assert-live.js';
import { moveTenant } from './move-tenant.js';
import { restoreTenant } from './restore-tenant.js';

/** The part of `TenantAdmin` that copies data. It checks the callers' arguments. */
export class TenantMover {
  // Private at run time too, so that logging the admin cannot print a DSN.
  readonly #host: CopyHost;

  constructor(host: MoverHost, lifecycle: Lifecycle) {
    this.#host = { ...host, ...lifecycle };
  }

  /** @returns False if the options ask for no copy, and so nothing was done. */
  async move(id: string, placement: Placement, options: MoveOptions): Promise<boolean> {
    const parsed = parseOptions('move', MoveSchema, options);
    if (parsed.copyData) await moveTenant(createJob(this.#host, id, parsed), placement);
    return parsed.copyData;
  }

  /** @throws DbError if a move has fenced the target, or has yet to put it to use. */
  assertLive({ target }: Placement): Promise<void> {
    return assertLive(this.#host, target);
  }

  async backup(id: string, file: string, options: CopyOptions): Promise<void> {
    await backupTenant(this.job('backup', id, options), pathOf(file));
  }

  async restore(
    id: string,
    file: string,
    placement: Placement,
    options: CopyOptions,
  ): Promise<void> {
    await restoreTenant(this.job('restore', id, options), pathOf(file), placement);
  }

  private job(method: string, id: string, options: CopyOptions): CopyJob {
    checkTenantId(id);
    return createJob(this.#host, id, parseOptions(method, CopySchema, options));
  }
}

function pathOf(file: unknown): string {
  if (typeof file === 'string' && file !== '') return resolve(file);
  throw new DbError('invalid-argument', 'The file must be a path, such as "backups/acme.keel".');
}

import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { TenantDb, type DbError } from 'nest-keel/dbpool-manager';

/** One piece of work. `meant` travels as plain data, so it says who the work is for whatever the context does. */
export interface Errand {
  readonly path: string;
  readonly meant: string;
  readonly id?: string;
}

/** Stands for no tenant, in `meant` and in an answer. */
export const NOBODY = '-';
/** The answer of work whose database failed. */
export const DOWN = 'down';

const MARK =
  'INSERT INTO marks (path, meant) VALUES ($1, $2) RETURNING (SELECT id FROM me) AS owner';
const PATIENCE = 20_000;

/** Writes a row as the current tenant, and says whose schema that was. */
@Injectable()
export class Marks {
  private readonly waiting = new Map<string, (owner: string) => void>();

  constructor(private readonly db: TenantDb) {}

  async leave({ path, meant }: Errand): Promise<string> {
    try {
      return (await this.db.one<{ owner: string }>(MARK, [path, meant])).owner;
    } catch (error) {
      const { code } = error as DbError;
      return code === 'no-tenant' || code === 'tenant-mismatch' ? NOBODY : DOWN;
    }
  }

  /** Hands an errand to something that works on it elsewhere, and waits for `finish`. */
  async await(errand: Errand, handOver: (errand: Errand) => unknown): Promise<string> {
    const id = randomUUID();
    let timer: NodeJS.Timeout | undefined;
    const finished = new Promise<string>((resolve) => {
      this.waiting.set(id, resolve);
      timer = setTimeout(resolve, PATIENCE, DOWN);
    });
    try {
      await handOver({ ...errand, id });
      return await finished;
    } finally {
      clearTimeout(timer);
      this.waiting.delete(id);
    }
  }

  async finish(errand: Errand): Promise<void> {
    const owner = await this.leave(errand);
    this.waiting.get(errand.id ?? '')?.(owner);
  }
}

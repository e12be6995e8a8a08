import { DbUnavailableError } from '@keel/db-errors';
import type { DbTarget, TenantRegistry } from '@keel/postgres';
import { readPlacement, type Servers } from '../directory/placement.js';
import type { FaultyTenant } from '../directory/tenant-directory.js';

export interface MirrorHost {
  readonly tenants: TenantRegistry;
  logError(message: string, error: unknown): void;
}

interface Mirrored {
  readonly row: string;
  /** What the registry made of the row, unless the row is faulty. */
  readonly target: DbTarget | undefined;
}

/** Makes the tenant registry agree with rows of the catalog. */
export class CatalogMirror {
  readonly faulty = new Map<string, FaultyTenant>();
  private readonly mirrored = new Map<string, Mirrored>();

  constructor(
    private readonly host: MirrorHost,
    private readonly servers: Servers,
  ) {}

  has(id: string): boolean {
    return this.mirrored.has(id);
  }

  /** @param asked The ids that were read, or undefined if the whole table was. */
  apply(rows: ReadonlyMap<string, string>, asked: readonly string[] | undefined): void {
    for (const [id, row] of rows) this.set(id, row);
    for (const id of asked ?? this.mirrored.keys()) {
      if (rows.has(id) || !this.mirrored.delete(id)) continue;
      this.faulty.delete(id);
      void this.host.tenants.remove(id);
    }
  }

  private set(id: string, row: string): void {
    const { tenants } = this.host;
    const last = this.mirrored.get(id);
    if (last?.row === row && last.target === tenants.get(id)) return;
    const columns = JSON.parse(row) as { schema?: string };
    try {
      tenants.set(id, readPlacement(id, columns, this.servers).target);
      this.faulty.delete(id);
    } catch (cause) {
      // It may have moved, so writing on to its old target could lose data.
      void tenants.remove(id);
      const message = `The catalog's row for the tenant ${JSON.stringify(id)} cannot be used.`;
      const error = new DbUnavailableError('unreachable', message, { cause });
      this.faulty.set(id, { schema: columns.schema, error });
      this.host.logError(message, cause);
    }
    this.mirrored.set(id, { row, target: tenants.get(id) });
  }
}

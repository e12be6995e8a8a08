import { randomBytes } from 'node:crypto';

/**
 * The schema that Prisma is told to write before the names of a tenant's tables and enums, so that
 * it can be taken out again. It is random, because raw SQL may hold any fixed name as text.
 */
export class SchemaMarker {
  readonly name: string = `tenant_${randomBytes(12).toString('hex')}`;
  private readonly qualifier = `"${this.name}".`;

  /** Leaves the marked names to the search path. */
  strip(sql: string): string {
    return sql.replaceAll(this.qualifier, '');
  }
}

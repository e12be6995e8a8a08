import { DbError } from '@keel/db-errors';
import { parseDsn, type DbTarget, type NamedPools, type TenantRegistry } from '@keel/postgres';
import type { TenantDirectory } from '../directory/tenant-directory.js';

/** Everything in this process that may have data in a schema. */
export interface SchemaUsers {
  readonly tenants: TenantRegistry;
  readonly directory: TenantDirectory;
  readonly named: Pick<NamedPools, 'targets'>;
  readonly sharedSchemas: readonly string[];
}

/** @throws DbError if the schema may hold more than the data of the tenant `id`, or of nobody. */
export function assertSoleUser(users: SchemaUsers, id: string | undefined, target: DbTarget): void {
  const reason = whyShared(users, id, target);
  if (reason !== undefined) throw cannotDrop(reason);
  for (const [otherId, { schema }] of users.directory.faulty) {
    if (schema !== target.schema) continue;
    throw cannotDrop(
      `${JSON.stringify(otherId)}, whose catalog row is faulty, may share its schema`,
    );
  }
}

export function cannotDrop(reason: string): DbError {
  return new DbError(
    'shared-schema',
    `The tenant's data cannot be dropped: ${reason}. ` +
      'Delete its data with SQL, and offboard it without dropData.',
  );
}

function whyShared(
  users: SchemaUsers,
  id: string | undefined,
  { dsn, schema }: DbTarget,
): string | undefined {
  if (schema === undefined || schema === 'public') return 'it has no schema of its own';
  if (users.sharedSchemas.includes(schema)) return 'its schema is in sharedSchemas';
  const { place } = parseDsn(dsn);
  const isHere = (other: DbTarget): boolean =>
    other.schema === schema && parseDsn(other.dsn).place === place;
  for (const [otherId, { target }] of users.tenants.bindings()) {
    if (otherId !== id && isHere(target)) return `${JSON.stringify(otherId)} shares its schema`;
  }
  for (const [name, target] of users.named.targets()) {
    if (isHere(target)) return `the pool ${JSON.stringify(name)} uses its schema`;
  }
  return undefined;
}

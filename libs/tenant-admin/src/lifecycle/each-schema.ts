import { FunctionOption, IntegerOption } from '@keel/options';
import { parseDsn, type DbTarget, type TenantRegistry } from '@keel/postgres';
import type { TenantDirectory } from '../directory/tenant-directory.js';
import type { SchemaAccess } from './migration-track.js';

const DEFAULT_CONCURRENCY = 4;

/** How to go through the tenants. */
export interface EachSchemaOptions<Result> {
  /** How many schemas to work on at once. Default 4. */
  concurrency?: number | string;
  /** Called as each tenant finishes. Its errors are logged. Default: none. */
  onProgress?: (result: Result, progress: { done: number; total: number }) => unknown;
}

export class EachSchemaSchema {
  @IntegerOption({ min: 1 })
  concurrency?: number;

  @FunctionOption()
  onProgress?: EachSchemaOptions<unknown>['onProgress'];
}

export interface MigrationHost extends SchemaAccess {
  readonly tenants: TenantRegistry;
  readonly directory: TenantDirectory;
  logError(message: string, error: unknown): void;
}

/** The tenants that reach one schema in one way. */
export interface Group {
  readonly target: DbTarget;
  readonly members: Map<string, DbTarget>;
}

/** What to do in each schema. */
export interface SchemaTask<Outcome> {
  /** It never rejects. */
  run(group: Group): Promise<Outcome>;
  /** The outcome for a tenant whose row in the catalog is faulty. */
  failed(error: Error): Outcome;
}

/** Runs a task once for each registered tenant's schema. The results are in the registry's order. */
export async function eachSchema<Outcome extends object>(
  host: MigrationHost,
  { concurrency = DEFAULT_CONCURRENCY, onProgress }: Readonly<EachSchemaSchema>,
  task: SchemaTask<Outcome>,
): Promise<(Outcome & { tenantId: string })[]> {
  await host.directory.refresh();
  const faulty = new Map(host.directory.faulty);
  const ids = [...new Set([...host.tenants.ids(), ...faulty.keys()])];
  const groups = groupBySchema(host.tenants, new Set(ids.filter((id) => !faulty.has(id))));
  const results = new Map<string, Outcome & { tenantId: string }>();
  const report = async (tenantId: string, outcome: Outcome): Promise<void> => {
    const result = { tenantId, ...outcome };
    results.set(tenantId, result);
    try {
      await onProgress?.(result, { done: results.size, total: ids.length });
    } catch (error) {
      host.logError('The onProgress callback of migrateAll failed.', error);
    }
  };
  for (const [tenantId, { error }] of faulty) await report(tenantId, task.failed(error));
  const queue = groups.values();
  const work = async (): Promise<void> => {
    for (const group of queue) {
      const outcome = await task.run(group);
      for (const tenantId of group.members.keys()) await report(tenantId, outcome);
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, groups.size) }, work));
  return ids.flatMap((id) => results.get(id) ?? []);
}

/** Remembers the first answer for each database, for the length of one call. */
export function oncePerDatabase<T>(): (target: DbTarget, work: () => Promise<T>) => Promise<T> {
  const answers = new Map<string, Promise<T>>();
  return ({ dsn }, work) => {
    const { key } = parseDsn(dsn);
    const answer = answers.get(key) ?? work();
    answers.set(key, answer);
    return answer;
  };
}

function groupBySchema(tenants: TenantRegistry, ids: ReadonlySet<string>): Map<string, Group> {
  const groups = new Map<string, Group>();
  for (const [id, { target, dsn }] of tenants.bindings()) {
    if (!ids.has(id)) continue;
    // The whole DSN: behind a pooler, the user's name or an option may choose the database.
    const key = `${dsn.key}\0${target.schema ?? ''}`;
    const group = groups.get(key) ?? { target, members: new Map() };
    group.members.set(id, target);
    groups.set(key, group);
  }
  return groups;
}

import type { Db, DbTarget, NamedPools, TenantRegistry } from '@keel/postgres';
import type { TenantDirectory } from '../../directory/tenant-directory.js';
import type { DirectAccess } from '../site/direct-client.js';
import type { SiteAccess } from '../site/site.js';
import { PgTools } from '../tools/pg-tools.js';
import type { CopySchema } from './copy.options.js';
import { Progress } from './progress.js';

/** What moves, backups and restores need of the app. */
export interface MoverHost extends DirectAccess {
  readonly tenants: TenantRegistry;
  readonly directory: TenantDirectory;
  readonly named: Pick<NamedPools, 'targets'>;
  readonly sharedSchemas: readonly string[];
  readonly tenantSetting: string;
  warn(message: string): void;
  logError(message: string, error: unknown): void;
}

/** What they share with onboarding and offboarding. */
export interface Lifecycle {
  /**
   * Applies the `shared` folder in a target's database.
   * @param copied The names of the copied schema. If it is the shared one, the copy brings its own.
   */
  migrateShared(target: DbTarget, copied: readonly string[]): Promise<void>;
  /**
   * Migrates a copy, and checks that the tenant's own settings work there.
   * @param hasLedger Whether pending migrations can be told from those that ran.
   */
  admit(id: string, target: DbTarget, hasLedger: boolean): Promise<void>;
  /** Something outside a schema that needs what is in it. */
  firstDependent(db: Db, schema: string): Promise<string | undefined>;
}

export type CopyHost = MoverHost & Lifecycle;

/** One call's tenant and options. */
export interface CopyJob extends SiteAccess {
  readonly host: CopyHost;
  readonly id: string;
  readonly tools: PgTools;
  readonly progress: Progress;
}

export function createJob(host: CopyHost, id: string, options: CopySchema): CopyJob {
  return {
    host,
    id,
    pools: host.pools,
    databases: host.databases,
    timeout: options.timeout,
    tools: new PgTools(options.toolsDir),
    progress: new Progress(options.onProgress, (message, error) => host.logError(message, error)),
  };
}

/** The settings that a policy may read: the tenant's id, and a target's custom ones. */
export function policySettings({ host, id }: CopyJob, target: DbTarget): Record<string, string> {
  const custom = Object.entries(target.settings ?? {}).filter(([name]) => name.includes('.'));
  return { ...Object.fromEntries(custom), [host.tenantSetting]: id };
}

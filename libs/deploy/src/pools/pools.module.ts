import {
  configOrigin,
  foldName,
  parseList,
  setConfigOrigin,
  type IssueCollector,
} from '@keel/options';
import { Module, type DynamicModule, type Type } from '@nestjs/common';
import type * as PoolManager from 'nest-keel/dbpool-manager';
import { unknownName } from '../yaml/unknown-name.js';
import { POOL_MANAGER, type PoolDefinition, type PoolType } from './pool-types.js';

type Library = typeof PoolManager;

/** What `tenant-from` can name, as in `header:x-tenant-id`. */
const SOURCES = {
  header: 'tenantFromHeader',
  subdomain: 'tenantFromSubdomain',
  param: 'tenantFromParam',
  user: 'tenantFromUser',
  handshake: 'tenantFromHandshake',
  message: 'tenantFromMessage',
} as const satisfies Record<string, keyof Library>;

export interface DeclaredPool extends PoolDefinition {
  readonly type: PoolType;
  readonly issues: IssueCollector;
}

/** Brings in the pool manager for the services that need it. No other app loads it, or `pg`. */
@Module({})
export class PoolsModule {
  /** @param modules The app's own, of which one may be the pool manager. */
  static async of(
    pools: readonly DeclaredPool[],
    modules: readonly Type[],
  ): Promise<DynamicModule> {
    const library = await import('nest-keel/dbpool-manager');
    const { DbPoolManager, DbPoolManagerModule } = library;
    const isImported = modules.includes(DbPoolManagerModule);
    const managers = pools.filter(({ type }) => type === 'dbpool_manager');
    for (const { issues, config } of managers) {
      if (Object.keys(config).length === 0 || (!isImported && managers.length === 1)) continue;
      const message = 'An app has one pool manager, and this one is set up somewhere else too.';
      const hint = 'Keep its options in one place: here, or in DbPoolManagerModule.forRoot().';
      issues.at('config').add({ code: 'conflict', message, hint });
    }
    const options = managers[0] ? optionsOf(managers[0], library) : {};
    return {
      module: PoolsModule,
      global: true,
      // forRoot() would copy the options, and lose the file that they came from.
      imports: isImported ? [] : [DbPoolManagerModule.forRootAsync({ useFactory: () => options })],
      providers: [{ provide: POOL_MANAGER, useExisting: DbPoolManager }],
      exports: [POOL_MANAGER],
    };
  }
}

function optionsOf({ config, issues }: DeclaredPool, library: Library): object {
  const entries = Object.entries(config).map(([key, value]) => {
    if (foldName(key) !== 'tenantfrom') return [key, value] as const;
    const here = issues.at('config').at(key);
    return [
      key,
      parseList(value).flatMap((each, at) => sourceOf(each, library, here.at(at))),
    ] as const;
  });
  const options = Object.fromEntries(entries);
  setConfigOrigin(options, configOrigin(config));
  return options;
}

function sourceOf(written: unknown, library: Library, issues: IssueCollector): unknown[] {
  // YAML reads "- header: x-tenant-id" as a map.
  const text =
    typeof written === 'string'
      ? written
      : Object.entries(Object(written) as object)
          .flat()
          .join(':');
  const [kind = '', argument] = text.split(/:(.*)/, 2).map((part) => part.trim());
  const [, source] = Object.entries(SOURCES).find(([name]) => name === foldName(kind)) ?? [];
  try {
    if (source) return [library[source](argument as string)];
    issues.add(unknownName(kind, 'a source of the tenant', Object.keys(SOURCES)));
  } catch (error) {
    const hint = 'Write it as "header:x-tenant-id".';
    issues.add({ code: 'invalid', message: (error as Error).message, hint });
  }
  return [];
}

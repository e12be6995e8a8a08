import { ConfigError, foldName, locateIssues } from '@keel/options';
import type { InjectionToken, Provider } from '@nestjs/common';
import type { DbPoolManager, DbTarget } from 'nest-keel/dbpool-manager';

/** The app's `DbPoolManager`, under a token that can be named without loading it. */
export const POOL_MANAGER = Symbol('pool manager');

/** The types of service that the pool manager implements. */
export const POOL_TYPES = ['dbpool_manager', 'dbpool_pg'] as const;

export type PoolType = (typeof POOL_TYPES)[number];

export interface PoolDefinition {
  readonly name: string;
  readonly config: Record<string, unknown>;
}

export function poolTypeNamed(name: string | undefined): PoolType | undefined {
  return POOL_TYPES.find((type) => foldName(type) === foldName(name ?? ''));
}

/** The manager itself, or the `Db` of a named pool. */
export function poolProvider(
  provide: InjectionToken,
  type: PoolType,
  { name, config }: PoolDefinition,
): Provider {
  if (type === 'dbpool_manager') return { provide, useExisting: POOL_MANAGER };
  const useFactory = (manager: DbPoolManager): unknown => {
    if (manager.getNamedDsn(name) !== undefined) {
      const message = `The pool manager has a pool "${name}" already.`;
      refuse(name, config, [
        { path: '', code: 'duplicate', message, hint: 'Keep one of the two.' },
      ]);
    }
    try {
      manager.setNamedDsn(name, config as unknown as DbTarget);
    } catch (error) {
      if (error instanceof ConfigError) refuse(name, config, error.issues);
      throw error;
    }
    return manager.getNamedPool(name);
  };
  return { provide, inject: [POOL_MANAGER], useFactory };
}

function refuse(name: string, config: object, issues: ConfigError['issues']): never {
  throw new ConfigError(`The pool "${name}"`, locateIssues(issues, config));
}

import { DbError } from '@keel/db-errors';
import { Inject, Module, type DynamicModule } from '@nestjs/common';
import { DbPoolManager } from './dbpool-manager.service.js';

/**
 * Nest needs every token before `forRootAsync` has produced the options, so the decorators declare
 * them. Like decorator metadata, this describes the code and no app: each has Dbs of its own.
 */
const declaredNames = new Set<string>();

/** The token of a named pool's `Db`, for a factory's `inject` or a test's `overrideProvider`. */
export function getDbToken(name: string): string {
  if (typeof name !== 'string' || name === '') {
    const message = '@InjectDb needs the name of a pool. For the current tenant, inject TenantDb.';
    throw new DbError('invalid-argument', message);
  }
  declaredNames.add(name);
  return `Db(${name})`;
}

/** Injects the `Db` of a named pool into a constructor parameter or a property. */
export function InjectDb(name: string): PropertyDecorator & ParameterDecorator {
  return Inject(getDbToken(name));
}

@Module({})
class NamedDbsModule {}

/** Getters, because Nest reads them when an app starts, by which time its classes have loaded. */
export const namedDbsModule: DynamicModule = {
  module: NamedDbsModule,
  global: true,
  get providers() {
    return [...declaredNames].map((name) => ({
      provide: getDbToken(name),
      inject: [DbPoolManager],
      useFactory: (manager: DbPoolManager) => manager.getNamedPool(name),
    }));
  },
  get exports() {
    return [...declaredNames].map(getDbToken);
  },
};

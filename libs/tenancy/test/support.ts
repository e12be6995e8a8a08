import { RecordingLogger } from '@keel/testing';
import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { DbPoolManager, DbPoolManagerModule, tenantFromHeader } from 'nest-keel/dbpool-manager';

// These suites send no query. Should one do so, nothing listens on port 1.
const dsn = 'postgres://nobody@127.0.0.1:1/none';

export const tenantsNamed = (...ids: string[]) =>
  Object.fromEntries(ids.map((id) => [id, { dsn, schema: id }]));

/** The module with the tenants a, b and c, which a request names in `x-tenant`. */
export const tenancy = (options = {}) =>
  DbPoolManagerModule.forRoot({
    tenants: tenantsNamed('a', 'b', 'c'),
    tenantFrom: tenantFromHeader('x-tenant'),
    ...options,
  });

export const as = (tenant: string) => ({ 'x-tenant': tenant });

/** A base for whatever has to say which tenant it runs as. */
@Injectable()
export class Witness {
  constructor(readonly manager: DbPoolManager) {}

  get who(): string {
    return this.manager.currentTenant() ?? 'nobody';
  }
}

/** Opens apps without HTTP, and closes them after each test. */
export function useModules() {
  const modules: any[] = [];
  afterEach(() => Promise.all(modules.splice(0).map((module) => module.close())));

  return async (providers: any[] = [], imports: any[] = [], options = {}) => {
    const logger = new RecordingLogger();
    const builder = Test.createTestingModule({
      imports: [...imports, tenancy(options)],
      providers,
    });
    const module = await builder.setLogger(logger).compile();
    modules.push(await module.init());
    return { module, logger, manager: module.get(DbPoolManager) };
  };
}

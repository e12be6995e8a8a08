import type { IncomingMessage } from 'node:http';
import {
  Controller,
  Get,
  Inject,
  Injectable,
  Param,
  Scope,
  type ModuleMetadata,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import pg, { type QueryResult } from 'pg';
import { createApp, listen } from './nest-app.js';
import type { OptionsOf, Subject } from './subject.js';
import {
  managerOptions,
  POINT_QUERY,
  poolConfig,
  queryByRecipe,
  type Item,
} from './tenant-access.js';

abstract class Items {
  abstract find(id: number): Promise<QueryResult<Item>>;
}

@Controller('items')
class ItemsController {
  constructor(private readonly items: Items) {}

  @Get(':id')
  async find(@Param('id') id: string): Promise<Item | undefined> {
    return (await this.items.find(Number(id))).rows[0];
  }
}

@Injectable({ scope: Scope.REQUEST })
class RequestScopedItems implements Items {
  constructor(
    @Inject(REQUEST) private readonly request: IncomingMessage,
    @Inject(pg.Pool) private readonly pool: pg.Pool,
  ) {}

  find(id: number): Promise<QueryResult<Item>> {
    return queryByRecipe(this.pool, String(this.request.headers['x-tenant-id']), id);
  }
}

function withRequestScope(dsn: string): ModuleMetadata {
  return {
    providers: [
      { provide: pg.Pool, useValue: new pg.Pool(poolConfig(dsn)) },
      { provide: Items, useClass: RequestScopedItems },
    ],
  };
}

async function withKeel(dsn: string, faulty?: boolean): Promise<ModuleMetadata> {
  const { DbPoolManagerModule, TenantDb, tenantFromHeader } =
    await import('nest-keel/dbpool-manager');
  const options = { ...managerOptions(dsn, faulty), tenantFrom: tenantFromHeader('x-tenant-id') };
  const useFactory = (db: typeof TenantDb.prototype): Items => ({
    find: (id) => db.query<Item>(POINT_QUERY, [id]),
  });
  return {
    imports: [DbPoolManagerModule.forRoot(options)],
    providers: [{ provide: Items, inject: [TenantDb], useFactory }],
  };
}

export async function start(options: OptionsOf<'tenant-server'>): Promise<Subject> {
  const { adapter, dsn, keel, faulty } = options;
  const metadata = keel ? await withKeel(dsn, faulty) : withRequestScope(dsn);
  const app = await createApp(adapter, { ...metadata, controllers: [ItemsController] });
  return { port: await listen(app) };
}

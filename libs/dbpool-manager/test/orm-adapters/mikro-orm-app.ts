import { createRequire } from 'node:module';
import { jest } from '@jest/globals';
import {
  Collection,
  EntityManager,
  EntitySchema,
  MikroORM,
  PostgreSqlDriver,
  type EntityRepository,
} from '@mikro-orm/postgresql';
import * as common from '@nestjs/common';
import * as core from '@nestjs/core';
import { TenantDb } from 'nest-keel/dbpool-manager';
import { tenantMikroOrm } from 'nest-keel/dbpool-manager/mikro-orm';
import { useLayouts } from './layouts.js';

// @mikro-orm/nestjs 6 requires Nest, which is an ES module. Node 20 can do that and Jest cannot, so
// it is handed the real Nest that is loaded already.
jest.doMock('@nestjs/common', () => common);
jest.doMock('@nestjs/core', () => core);
const nest = createRequire(import.meta.url)('@mikro-orm/nestjs');

export class Author {
  id!: number;
  name!: string;
  books = new Collection<Book>(this);
}

export class Book {
  id!: number;
  title!: string;
  author!: any;
}

const id = { type: 'int', primary: true, autoincrement: false };
export const ENTITIES = [
  new EntitySchema<any>({
    class: Author,
    properties: {
      id,
      name: { type: 'text' },
      books: { kind: '1:m', entity: () => Book, mappedBy: 'author' },
    },
  }),
  new EntitySchema<any>({
    class: Book,
    properties: {
      id,
      title: { type: 'text' },
      author: { kind: 'm:1', entity: () => Author, ref: true, cascade: [] },
    },
  }),
];

export const Event = new EntitySchema<any>({
  name: 'Event',
  properties: {
    id,
    at: { type: 'datetime' },
    local: { type: 'datetime', columnType: 'timestamp' },
    day: { type: 'date' },
    lasts: { type: 'interval' },
  },
});

@common.Injectable()
class Library {
  constructor(@nest.InjectRepository(Author) readonly authors: EntityRepository<Author>) {}
}

export function useMikroOrm() {
  const layouts = useLayouts();
  async function start(options = {}, pools = {}) {
    const root = nest.MikroOrmModule.forRootAsync({
      driver: PostgreSqlDriver,
      inject: [TenantDb],
      useFactory: (db) => tenantMikroOrm(db, { entities: [...ENTITIES, Event], ...options }),
    });
    const imports = [root, nest.MikroOrmModule.forFeature([Author])];
    const started = await layouts.start({ imports, providers: [Library] }, pools);
    const { app } = started;
    const { authors } = app.get(Library);
    return { ...started, authors, em: app.get(EntityManager), orm: app.get(MikroORM) };
  }
  return { ...layouts, start };
}

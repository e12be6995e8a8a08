import { Injectable } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { TenantDb } from 'nest-keel/dbpool-manager';
import { tenantTypeOrm } from 'nest-keel/dbpool-manager/typeorm';
import { Column, DataSource, Entity, PrimaryColumn, type Repository } from 'typeorm';
import { useLayouts } from './layouts.js';

@Entity()
export class Author {
  @PrimaryColumn('int') id!: number;
  @Column('text') name!: string;
}

@Entity()
export class Book {
  @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
}

@Injectable()
class Library {
  constructor(
    @InjectRepository(Author) readonly authors: Repository<Author>,
    @InjectRepository(Book) readonly books: Repository<Book>,
  ) {}
}

/** The set-up that came before `tenantTypeOrm`. */
export function byHand(db: TenantDb, options: object): any {
  const Pool = function () {
    return db.asPgPool();
  };
  return { type: 'postgres', driver: { Pool }, installExtensions: false, ...options };
}

export function useTypeOrm() {
  const layouts = useLayouts();
  async function start(options = {}, { setUp = tenantTypeOrm, ...pools }: any = {}) {
    const root = TypeOrmModule.forRootAsync({
      inject: [TenantDb],
      useFactory: (db) => setUp(db, { autoLoadEntities: true, retryAttempts: 0, ...options }),
    });
    const imports = [root, TypeOrmModule.forFeature([Author, Book])];
    const started = await layouts.start({ imports, providers: [Library] }, pools);
    const { authors, books } = started.app.get(Library);
    return { ...started, authors, books, source: started.app.get(DataSource) };
  }
  return { ...layouts, start };
}

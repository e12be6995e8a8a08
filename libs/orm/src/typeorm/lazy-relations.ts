import type { DataSource, QueryRunner } from 'typeorm';
import { foreignEntity } from '../adapters/foreign-entity.js';

/** A lazy relation loads as whoever reads it, and would keep that tenant's rows on the entity. */
export function guardLazyRelations(
  { relationLoader: loader }: DataSource,
  ownerOf: (runner: QueryRunner | undefined) => string | undefined,
): void {
  const owners = new WeakMap<object, string | undefined>();
  const enable = loader.enableLazyLoad.bind(loader);
  const load = loader.load.bind(loader);
  loader.enableLazyLoad = (relation, entity, runner) => {
    owners.set(entity, ownerOf(runner));
    enable(relation, entity, runner);
  };
  // It throws at once: TypeORM would keep a rejected promise on the entity, and leave it unhandled.
  loader.load = (relation, entity, runner, ...rest) => {
    const owner = owners.get(entity);
    const isShared = Boolean(relation.entityMetadata.schema);
    if (owner !== undefined && owner !== ownerOf(runner) && !isShared) {
      throw foreignEntity(`This ${relation.entityMetadata.name}`);
    }
    return load(relation, entity, runner, ...rest);
  };
}

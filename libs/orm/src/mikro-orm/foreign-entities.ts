import { relyOn } from '@keel/platform';
import * as mikro from '@mikro-orm/postgresql';
import type { EntityManager, EventSubscriber } from '@mikro-orm/postgresql';
import { foreignEntity } from '../adapters/foreign-entity.js';
import { hasMethods } from '../adapters/has-methods.js';
import { NOBODY, type Managers } from './managers.js';

type Method = (entity: unknown, ...rest: unknown[]) => unknown;

/** Every way into a unit of work, cascades included. */
const ENTRANCES = ['persist', 'remove', 'merge', 'register'] as const;

/** Refuses an entity that another tenant has loaded. Anything else passes. */
export function assertOwnEntity(managers: Managers, manager: object, given: unknown): void {
  const entity: unknown = mikro.Reference.isReference(given) ? given.unwrap() : given;
  if (!mikro.Utils.isEntity<object>(entity)) return;
  const owner = managers.ownerOf(mikro.wrap(entity, true).__em);
  if (!owner || owner === managers.ownerOf(manager)) return;
  throw foreignEntity(`This ${entity.constructor.name}`);
}

export function guardUnitOfWork(managers: Managers, manager: EntityManager): void {
  const unit = manager.getUnitOfWork(false) as unknown as Record<
    (typeof ENTRANCES)[number],
    Method
  >;
  relyOn('@mikro-orm/core', 'its unit of work takes entities in another way', () =>
    hasMethods(unit, ...ENTRANCES),
  );
  for (const entrance of ENTRANCES) {
    const enter = unit[entrance].bind(unit);
    const guarded: Method = (entity, ...rest) => {
      // No flush would ever write what a manager is given with no tenant.
      if (managers.ownerOf(manager) === NOBODY) managers.view.requireKey();
      assertOwnEntity(managers, manager, entity);
      return enter(entity, ...rest);
    };
    unit[entrance] = guarded;
  }
}

/** A flush also finds entities through relations that do not cascade. */
export function flushGuard(managers: Managers): EventSubscriber {
  return new (class FlushGuard implements EventSubscriber {
    onFlush: EventSubscriber['onFlush'] = ({ em, uow }) => {
      for (const { entity, meta } of uow.getChangeSets()) {
        assertOwnEntity(managers, em, entity);
        for (const { name } of meta.relations) {
          assertOwnEntity(managers, em, (entity as Record<string, unknown>)[name]);
        }
      }
    };
  })();
}

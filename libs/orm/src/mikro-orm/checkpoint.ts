import * as mikro from '@mikro-orm/postgresql';
import type { Collection, EntityManager, EntityProperty } from '@mikro-orm/postgresql';

type Entity = Record<string, unknown>;
type Undo = () => void;

/** What MikroORM notes about an entity as it loads and saves it. */
const NOTES = ['__initialized', '__managed', '__identifier', '__pk', '__em'];

/**
 * The way back to what a manager holds now, for when one of our transactions is rolled back. Its
 * entities would otherwise show values that were never saved, and a retry would build on them.
 * Clearing the manager will not do, since a later edit of those entities would be lost in silence.
 */
export function checkpoint(manager: EntityManager): Undo {
  const unit = manager.getUnitOfWork(false);
  const map = unit.getIdentityMap();
  const known = [...map];
  const stacks = [unit.getPersistStack(), unit.getRemoveStack(), unit.getOrphanRemoveStack()];
  const entities = [...new Set([...known, ...unit.getPersistStack()])] as Entity[];
  const steps = [...entities.flatMap(rememberEntity), ...stacks.map(rememberSet)];
  return () => {
    map.clear();
    for (const undo of steps) undo();
    for (const entity of known) map.store(entity);
  };
}

function rememberEntity(entity: Entity): Undo[] {
  const wrapped = mikro.wrap(entity, true);
  const notes = NOTES.map((name): [string, unknown] => [name, Reflect.get(wrapped, name)]);
  const saved = wrapped.__originalEntityData && { ...wrapped.__originalEntityData };
  const properties = wrapped.__meta.props.filter(({ getter, embedded }) => !getter && !embedded);
  return [
    ...properties.map((property) => rememberProperty(entity, property as EntityProperty)),
    rememberSet(wrapped.__loadedProperties),
    () => Object.assign(wrapped, Object.fromEntries(notes), { __originalEntityData: saved }),
  ];
}

function rememberProperty(entity: Entity, { name, kind }: EntityProperty): Undo {
  const value = entity[name];
  if (mikro.Utils.isCollection<Entity>(value)) return rememberCollection(entity, name, value);
  const isData = kind === mikro.ReferenceKind.SCALAR || kind === mikro.ReferenceKind.EMBEDDED;
  const copy = isData ? mikro.Utils.copy(value) : value;
  return () => {
    if (isData ? !mikro.Utils.equals(entity[name], copy) : entity[name] !== copy)
      entity[name] = copy;
  };
}

function rememberCollection(entity: Entity, name: string, collection: Collection<Entity>): Undo {
  const [wasLoaded, wasDirty] = [collection.isInitialized(), collection.isDirty()];
  const items = collection.getItems(false);
  const saved = collection.getSnapshot() ?? [];
  return () => {
    const now = collection.getItems(false);
    const hasSameItems = now.length === items.length && now.every((item, at) => item === items[at]);
    if (
      hasSameItems &&
      collection.isInitialized() === wasLoaded &&
      collection.isDirty() === wasDirty
    )
      return;
    if (wasLoaded) {
      collection.hydrate(wasDirty ? saved : items);
      if (wasDirty) collection.set(items);
    } else {
      const unloaded = mikro.Collection.create(entity, name as never, undefined, false);
      if (wasDirty) unloaded.add(items);
    }
  };
}

function rememberSet<T>(set: Set<T>): Undo {
  const members = [...set];
  return () => {
    set.clear();
    for (const member of members) set.add(member);
  };
}

export const REFERENCES = 'nest-keel:middleware';

/** Decorators apply from the bottom up, so each one's references go first. */
export function addReferences(
  target: object,
  references: readonly unknown[],
  place: 'first' | 'last' = 'first',
): void {
  const own = ownReferences(target);
  const all = place === 'first' ? [...references, ...own] : [...own, ...references];
  Reflect.defineMetadata(REFERENCES, all, target);
}

/** The references on a handler, or on a controller and those that it extends, the base first. */
export function referencesOn(target: object): unknown[] {
  const base = Object.getPrototypeOf(target) as unknown;
  return [...(typeof base === 'function' ? referencesOn(base) : []), ...ownReferences(target)];
}

function ownReferences(target: object): readonly unknown[] {
  return (Reflect.getOwnMetadata(REFERENCES, target) as unknown[] | undefined) ?? [];
}

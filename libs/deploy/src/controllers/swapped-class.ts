import { addReferences, REFERENCES, referencesOn } from '@keel/middleware';
import { addEnhancers, methodOf, methodsOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import type { ServiceRoute, ServiceRouter } from '../services/service-router.js';
import { SERVICE } from '../services/service.decorator.js';

/** A setting that two classes of one service give different values. */
export interface Disagreement {
  /** `Class` or `Class.method` */
  readonly owner: string;
  readonly key: string;
}

/**
 * Gives a controller the guards and such of the class that `type` has swapped in, since that is the
 * code which its routes run.
 */
export function addSwappedClass(
  controller: Type,
  { contract, swapped }: ServiceRouter,
  routes: readonly ServiceRoute[],
): Disagreement[] {
  if (!swapped) return [];
  const add = (owner: string, source: object, target: object): Disagreement[] => {
    const present = referencesOn(target);
    const added = referencesOn(source).filter((each) => !present.includes(each));
    addReferences(target, added, 'last');
    return addEnhancers(source, target, [SERVICE, REFERENCES]).map((key) => ({ owner, key }));
  };
  const methods = routes
    .map(({ method }) => method)
    .filter((it) => methodsOf(swapped).includes(it));
  const disagreements = [
    ...add(swapped.name, swapped, controller),
    ...methods.flatMap((method) =>
      add(`${swapped.name}.${method}`, methodOf(swapped, method), methodOf(controller, method)),
    ),
  ];
  // A subclass is meant to override.
  return swapped.prototype instanceof contract ? [] : disagreements;
}

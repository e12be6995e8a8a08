import { addReferences, REFERENCES, referencesOn } from '@keel/middleware';
import { addEnhancers, guardsOn, methodOf, methodsOf, type AddedMetadata } from '@keel/platform';
import type { Type } from '@nestjs/common';
import type { ServiceRoute, ServiceRouter } from '../services/service-router.js';
import { SERVICE } from '../services/service.decorator.js';

/** Metadata that a swapped class gives to the routes. */
export interface SwappedMetadata extends AddedMetadata {
  /** Undefined for that of the whole class. */
  readonly method: string | undefined;
}

/**
 * Gives a controller the guards and such of the class that `type` has swapped in, since that is the
 * code which its routes run.
 */
export function addSwappedClass(
  controller: Type,
  swapped: Type,
  routes: readonly ServiceRoute[],
): SwappedMetadata[] {
  return placesOf(swapped, routes).flatMap((method) => {
    const [source, target] = [at(swapped, method), at(controller, method)];
    const present = referencesOn(target);
    const added = referencesOn(source).filter((each) => !present.includes(each));
    addReferences(target, added, 'last');
    return addEnhancers(source, target, [SERVICE, REFERENCES]).map((it) => ({ ...it, method }));
  });
}

/** Whether a class has a guard or middleware that the service's routes do not. */
export function hasOwnGuards(type: Type, { contract, routes }: ServiceRouter): boolean {
  const checksOn = (target: object): unknown[] => [...guardsOn(target), ...referencesOn(target)];
  return placesOf(type, routes).some((method) => {
    const present = [contract, at(contract, method)].flatMap(checksOn);
    return checksOn(at(type, method)).some((check) => !present.includes(check));
  });
}

/** The class itself, as undefined, and its methods that have routes. */
function placesOf(type: Type, routes: readonly ServiceRoute[]): (string | undefined)[] {
  const methods = routes.map(({ method }) => method);
  return [undefined, ...methodsOf(type).filter((method) => methods.includes(method))];
}

function at(type: Type, method: string | undefined): object {
  return method === undefined ? type : methodOf(type, method);
}

import { methodsOf } from '@keel/platform';
import type { ServiceRoute, ServiceRouter } from './service-router.js';

/** Makes one call of one method. */
export type Call = (argument: unknown) => Promise<unknown>;

/** Gives a service's own instance. */
export type Reach = () => object | Promise<object>;

/** What callers get in place of a published service. It has no lifecycle hooks of its own. */
export function serviceFacade(
  { service, contract, routes }: ServiceRouter,
  callOf: (route: ServiceRoute) => Call,
): object {
  const calls = new Map(routes.map((route) => [route.method, callOf(route)]));
  const refuse = (method: string): never => {
    throw new Error(
      `${service}.${method} has no route, so only the service itself can call it. ` +
        'Give it a @Route(), and check that its router does not hide it.',
    );
  };
  return Object.fromEntries(
    methodsOf(contract).map((method) => [method, calls.get(method) ?? (() => refuse(method))]),
  );
}

/** Calls a method of a service's own instance. */
export function invoke(instance: object, method: string, input: object | undefined): unknown {
  const target = Reflect.get(instance, method) as (...args: unknown[]) => unknown;
  return input === undefined ? target.call(instance) : target.call(instance, input);
}

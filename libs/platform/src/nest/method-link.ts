import { Inject, type Type } from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';

/** Runs a decorated method. `service` is undefined for an object that no app has made. */
export type MethodRunner<Service> = (
  service: Service | undefined,
  method: () => unknown,
  args: unknown[],
) => unknown;

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Lets a method decorator, which can inject nothing, reach a provider of its object's own app. */
export class MethodLink<Service extends object> {
  private readonly slot: symbol;

  constructor(name: string) {
    this.slot = Symbol(name);
  }

  /** Puts a wrapper in the place of an instance method, and gives it. */
  wrap(
    token: Type<Service>,
    prototype: object,
    descriptor: PropertyDescriptor,
    run: MethodRunner<Service>,
  ): object {
    const { slot } = this;
    if (!(slot in prototype)) {
      Object.defineProperty(prototype, slot, { value: undefined, writable: true });
      Inject(token)(prototype, slot);
    }
    const method = descriptor.value as Method;
    const wrapper: Method = function (...args) {
      const service = (this as Partial<Record<symbol, Service>> | undefined)?.[slot];
      return run(service, () => method.apply(this, args), args);
    };
    Object.defineProperties(wrapper, {
      name: { value: method.name },
      length: { value: method.length },
    });
    // The decorators below this one have left their metadata on the original function.
    for (const key of Reflect.getOwnMetadataKeys(method)) {
      Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
    }
    return (descriptor.value = wrapper);
  }

  /** Nest injects properties only into what it constructs, not into values and factories' results. */
  supply(service: Service, discovery: DiscoveryService): void {
    for (const wrapper of discovery.getProviders()) {
      const instance: unknown = wrapper.instance;
      if (typeof instance === 'object' && instance !== null && this.slot in instance) {
        (instance as Partial<Record<symbol, Service>>)[this.slot] ??= service;
      }
    }
  }
}

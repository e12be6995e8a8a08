import { Injectable, type Type } from '@nestjs/common';
import type { MiddlewareReference } from 'nest-keel/middleware';

export const SERVICE = 'nest-keel:service';

/** What `@Service()` takes. A `router` in YAML wins over all but the name. */
export interface ServiceOptions {
  /** The name that YAML and `@InjectService()` know it by, such as `user-service`. */
  name: string;
  /** Goes before each route. It may hold `${config.key}`. Default: none. */
  prefix?: string;
  /** Serves the methods that the convention names, under `/{resource}`. Default: none. */
  resource?: string;
  /** `rest`, `rpc` or one of the `conventions` of `DeployModule`. Default: `rest`. */
  convention?: string;
  /** Named middleware for each route. Default: none. */
  middlewares?: readonly MiddlewareReference[];
  /** Makes every route `internal`. Default false. */
  internal?: boolean;
}

/** Marks a provider as a service, which YAML may publish and place on any server. */
export function Service(options: ServiceOptions): ClassDecorator {
  return (target) => {
    Injectable()(target);
    Reflect.defineMetadata(SERVICE, options, target);
  };
}

/** A subclass is not the service that it extends, so it needs a decorator of its own. */
export function serviceOptionsOf(type: Type): ServiceOptions | undefined {
  return Reflect.getOwnMetadata(SERVICE, type) as ServiceOptions | undefined;
}

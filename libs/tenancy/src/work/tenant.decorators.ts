import { DbError } from '@keel/db-errors';
import { asTenantId } from '../context/tenant-text.js';
import { readForEachOptions, type ForEachTenantOptions } from './for-each-tenant.js';
import { TENANT_METHODS, TenantMethods } from './tenant-methods.js';

const TITLE = Symbol('TenantDecorator');

type Run = (
  methods: TenantMethods,
  name: string,
  method: () => unknown,
  args: unknown[],
) => unknown;

/**
 * Runs a provider's method as the tenant that its arguments name, or with none if they name none.
 * Write it above `@Transactional`.
 */
export function WithTenant(
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- a decorator is not told the method's types
  tenantOf: (...args: any[]) => string | number | null | undefined,
): MethodDecorator {
  if (typeof tenantOf !== 'function') {
    throw new DbError(
      'invalid-argument',
      '@WithTenant needs a function, such as (event) => event.tenantId.',
    );
  }
  return decorator('@WithTenant', (methods, name, method, args) =>
    methods.runAs(asTenantId(tenantOf(...args), `@WithTenant on ${name}`), method),
  );
}

/**
 * Runs a provider's method once for each tenant, as `forEachTenant` does, and logs each failure. A call
 * then gives that function's results. Write it above `@Transactional`.
 */
export function ForEachTenant(options: ForEachTenantOptions = {}): MethodDecorator {
  const checked = readForEachOptions('@ForEachTenant', options);
  return decorator('@ForEachTenant', (methods, name, method) =>
    methods.runForEach(name, checked, method),
  );
}

function decorator(title: string, run: Run): MethodDecorator {
  return (prototype, key, descriptor: PropertyDescriptor | undefined) => {
    if (typeof prototype === 'function' || typeof descriptor?.value !== 'function') {
      throw new DbError('invalid-argument', `${title} goes on an instance method.`);
    }
    const name = `${prototype.constructor.name}.${String(key)}`;
    const wrapper = TENANT_METHODS.wrap(
      TenantMethods,
      prototype,
      descriptor,
      (methods, method, args) => {
        if (methods) return run(methods, name, method, args);
        throw new DbError(
          'no-tenant',
          `${name} has ${title}, but its object is not a provider of an app that imports ` +
            'DbPoolManagerModule. Get the object from Nest, not from "new".',
        );
      },
    );
    Reflect.defineMetadata(TITLE, title, wrapper);
  };
}

/** Which of these decorators a method has, if any. */
export function tenantDecoratorOf(method: object): string | undefined {
  return Reflect.getOwnMetadata(TITLE, method) as string | undefined;
}

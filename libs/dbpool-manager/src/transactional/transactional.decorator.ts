import { DbError } from '@keel/db-errors';
import { checkTransactionOptions, TenantDb, type TransactionOptions } from '@keel/postgres';
import { tenantDecoratorOf } from '@keel/tenancy';
import { UseInterceptors } from '@nestjs/common';
import { DECLARATION, TransactionInterceptor } from './transaction.interceptor.js';
import { METHODS, TransactionalMethods, type Declaration } from './transactional-methods.js';

/** Options of `@Transactional`. */
export interface TransactionalOptions extends TransactionOptions {
  /** Which Dbs join in: names of pools, and `TenantDb`. Default: the tenant's and every pool's. */
  pools?: readonly (string | typeof TenantDb)[];
}

/**
 * Runs a handler or a provider's async method in a transaction on each Db that it uses. A handler
 * commits before its reply is sent, and rolls back on an error or a status of 400 or more.
 */
export function Transactional({ pools, ...options }: TransactionalOptions = {}): MethodDecorator {
  checkTransactionOptions(options);
  if (pools !== undefined && !isPoolList(pools)) {
    const message = "@Transactional: pools must be a list such as [TenantDb, 'billing'].";
    throw new DbError('invalid-argument', message);
  }
  return (prototype, key, descriptor: PropertyDescriptor | undefined) => {
    if (typeof prototype === 'function' || typeof descriptor?.value !== 'function') {
      throw new DbError('invalid-argument', '@Transactional goes on an instance method.');
    }
    const below = tenantDecoratorOf(descriptor.value as object);
    if (below) {
      const message = `Write ${below} above @Transactional. Its tenant would have no transaction.`;
      throw new DbError('invalid-argument', message);
    }
    const declaration: Declaration = {
      name: `${prototype.constructor.name}.${String(key)}`,
      options,
      coversTenant: pools?.includes(TenantDb) ?? true,
      pools: pools?.filter((pool) => typeof pool === 'string'),
    };
    const wrapper = METHODS.wrap(TransactionalMethods, prototype, descriptor, (methods, method) => {
      if (methods) return methods.call(declaration, method);
      const message =
        `${declaration.name} is @Transactional, but its object is not a provider of an app that ` +
        'imports DbPoolManagerModule. Get the object from Nest, not from "new".';
      return Promise.reject(new DbError('no-transaction', message));
    });
    Reflect.defineMetadata(DECLARATION, declaration, wrapper);
    // Nest applies it only where the method turns out to be a handler.
    UseInterceptors(TransactionInterceptor)(prototype, key, descriptor);
  };
}

function isPoolList(pools: unknown): boolean {
  const isPool = (pool: unknown): boolean => pool === TenantDb || typeof pool === 'string';
  return Array.isArray(pools) && pools.length > 0 && pools.every(isPool);
}

import { DbError } from '@keel/db-errors';
import { MethodLink } from '@keel/platform';
import {
  callSite,
  isPrivateKey,
  isTenantKey,
  namedKey,
  NamedPools,
  runInScope,
  tenantKey,
  TransactionScope,
  type ScopeHost,
  type TransactionOptions,
} from '@keel/postgres';
import { AmbientContext } from '@keel/tenancy';
import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { isObservable } from 'rxjs';
import { DB_HOST } from '../nest/tokens.js';

export const METHODS = new MethodLink<TransactionalMethods>('TransactionalMethods');

/** One use of `@Transactional`, read once. */
export interface Declaration {
  /** `OrdersService.place`, for messages. */
  readonly name: string;
  readonly options: TransactionOptions;
  readonly coversTenant: boolean;
  /** Undefined stands for every pool. */
  readonly pools: readonly string[] | undefined;
}

/** Runs `@Transactional` methods. */
@Injectable()
export class TransactionalMethods implements OnModuleInit {
  readonly #context: AmbientContext<TransactionScope>;
  readonly #named: NamedPools;
  readonly #host: ScopeHost;
  readonly #discovery: DiscoveryService;

  constructor(
    context: AmbientContext<TransactionScope>,
    named: NamedPools,
    @Inject(DB_HOST) host: ScopeHost,
    discovery: DiscoveryService,
  ) {
    this.#context = context;
    this.#named = named;
    this.#host = host;
    this.#discovery = discovery;
  }

  onModuleInit(): void {
    METHODS.supply(this, this.#discovery);
  }

  /** Calls a method in a scope of its own, unless the interceptor has opened one for it. */
  call(declaration: Declaration, method: () => unknown): unknown {
    const { scope, tenant } = this.#context.current;
    if (scope?.awaitedHandler === declaration) {
      scope.awaitedHandler = undefined;
      // @WithTenant may have left the tenant that the interceptor saw.
      const needsTenant = tenant !== undefined && declaration.coversTenant;
      if (!needsTenant || scope.covers(tenantKey(tenant))) return method();
    }
    return this.run(declaration, async () => {
      const result = await method();
      if (!isObservable(result)) return result;
      throw new DbError(
        'invalid-argument',
        `${declaration.name} returned an Observable, whose work would start after the commit. ` +
          'Return lastValueFrom() of it.',
      );
    });
  }

  async run<T>(
    declaration: Declaration,
    work: (scope: TransactionScope) => Promise<T>,
  ): Promise<T> {
    const { tenant, scope: outer } = this.#context.current;
    const origin = callSite();
    // A misspelt name would leave the real pool outside the transaction.
    for (const name of declaration.pools ?? []) this.#named.resolve(name);
    await outer?.whenNotCommitting();
    return await runInScope(this.#context, () => {
      const covers = coverage(declaration, tenant);
      const scope = new TransactionScope(this.#host, outer, declaration.options, covers, origin);
      return [scope, () => work(scope)];
    });
  }
}

/** A scope covers one tenant: the current one, or else the first that its work uses. */
function coverage(
  { coversTenant, pools }: Declaration,
  tenant: string | undefined,
): (key: string) => boolean {
  let covered = tenant === undefined ? undefined : tenantKey(tenant);
  return (key) => {
    if (isTenantKey(key)) return coversTenant && (covered ??= key) === key;
    return pools ? pools.some((name) => namedKey(name) === key) : !isPrivateKey(key);
  };
}

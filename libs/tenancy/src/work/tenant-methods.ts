import { MethodLink } from '@keel/platform';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { AmbientContext } from '../context/ambient-context.js';
import { TenancyHost } from '../context/tenancy-host.js';
import {
  runForEachTenant,
  type ForEachTenantSchema,
  type TenantResult,
} from './for-each-tenant.js';

export const TENANT_METHODS = new MethodLink<TenantMethods>('TenantMethods');

/** Runs the methods that have `@WithTenant` or `@ForEachTenant`. */
@Injectable()
export class TenantMethods implements OnModuleInit {
  // Private at run time too, so that logging an object with such a method cannot print a DSN.
  readonly #context: AmbientContext;
  readonly #host: TenancyHost;
  readonly #discovery: DiscoveryService;

  constructor(context: AmbientContext, host: TenancyHost, discovery: DiscoveryService) {
    this.#context = context;
    this.#host = host;
    this.#discovery = discovery;
  }

  onModuleInit(): void {
    TENANT_METHODS.supply(this, this.#discovery);
  }

  /** As `runAsTenant` does, it stays in the caller's transaction where that covers it. */
  runAs(tenant: string | undefined, method: () => unknown): unknown {
    return this.#context.switching(tenant, this.#context.current.scope, method);
  }

  /** A scheduler reads no result, so each failure is logged. */
  async runForEach(
    name: string,
    options: ForEachTenantSchema,
    method: () => unknown,
  ): Promise<TenantResult<unknown>[]> {
    const results = await runForEachTenant(this.#context, this.#host, () => method(), options);
    for (const result of results) {
      if (result.status !== 'rejected') continue;
      this.#host.logError(
        `${name} failed for the tenant ${JSON.stringify(result.tenantId)}.`,
        result.error,
      );
    }
    return results;
  }
}

import { isThenable } from '@keel/promises';
import { Injectable, type ExecutionContext, type OnApplicationBootstrap } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { AmbientContext } from '../context/ambient-context.js';
import { instancesWith } from '../context/instances-with.js';
import { iterateIn, type Enter } from '../context/lazy-results.js';
import { operationArrival } from '../sources/arrival.js';
import { propertyOf } from '../sources/source.js';
import { TenantResolver } from '../sources/tenant-resolver.js';

type Resolve = (
  this: unknown,
  source: unknown,
  args: unknown,
  context: unknown,
  info: unknown,
) => unknown;

interface Field {
  resolve?: Resolve | undefined;
  subscribe?: Resolve | undefined;
}

/** What we use of a GraphQLSchema. */
interface Schema {
  getTypeMap(): Record<string, { getFields?(): Record<string, Field> }>;
}

/**
 * Gives field resolvers and subscriptions the tenant of their operation. GraphQL calls them from its own
 * context, and by default Nest runs no enhancer for them.
 */
@Injectable()
export class GraphqlFields implements OnApplicationBootstrap {
  private readonly covered = new WeakSet<object>();

  constructor(
    private readonly context: AmbientContext,
    private readonly resolver: TenantResolver,
    private readonly discovery: DiscoveryService,
  ) {}

  /** GraphQLModule has built its schemas by now, and each GraphQLSchemaHost holds one. */
  onApplicationBootstrap(): void {
    for (const host of instancesWith(this.discovery, ['schema'])) {
      if (host.constructor.name !== 'GraphQLSchemaHost') continue;
      try {
        this.cover(propertyOf(host, 'schema'));
      } catch {
        // A gateway's driver has no schema of its own, and the getter says so.
      }
    }
  }

  /** A driver may run a copy of the host's schema. A root resolver comes before its fields. */
  coverSchemaOf(execution: ExecutionContext): void {
    this.cover(propertyOf(execution.getArgs<unknown[]>().at(-1), 'schema'));
  }

  private cover(schema: unknown): void {
    if (
      typeof propertyOf(schema, 'getTypeMap') !== 'function' ||
      this.covered.has(schema as object)
    )
      return;
    this.covered.add(schema as object);
    for (const [name, type] of Object.entries((schema as Schema).getTypeMap())) {
      // Introspection's types are shared by every schema of the process.
      if (name.startsWith('__')) continue;
      for (const field of Object.values(type.getFields?.() ?? {})) {
        if (field.resolve) field.resolve = this.resolving(field.resolve);
        if (field.subscribe) field.subscribe = this.subscribing(field.subscribe);
      }
    }
  }

  private resolving(resolve: Resolve): Resolve {
    const enteringFor = (context: unknown): Enter => this.enteringFor(context);
    return function (...args) {
      return enteringFor(args[2])(() => {
        const result = resolve.apply(this, args);
        // A query builder starts only when `then` is called.
        return isThenable(result) && !(result instanceof Promise)
          ? Promise.resolve(result)
          : result;
      });
    };
  }

  /** The stream's own code and its `filter` run as the subscriber, whoever publishes. */
  private subscribing(subscribe: Resolve): Resolve {
    const enteringFor = (context: unknown): Enter => this.enteringFor(context);
    return async function (...args) {
      const events = await enteringFor(args[2])(() => subscribe.apply(this, args));
      if (!(Symbol.asyncIterator in Object(events))) return events;
      return iterateIn(enteringFor(args[2]), events as AsyncIterable<unknown>);
    };
  }

  private enteringFor(graphqlContext: unknown): Enter {
    return this.context.entering(this.resolver.soFar(operationArrival(graphqlContext)));
  }
}

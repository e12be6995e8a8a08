// A saga is one chain of operators for all events. One that queues, delays or gathers them gives its
// commands in the context of some other event, so each tenant gets a chain of its own.
import { relyOn } from '@keel/platform';
import type { DiscoveryService } from '@nestjs/core';
import { LRUCache } from 'lru-cache';
import { isObservable, Observable, Subject, type Subscriber } from 'rxjs';
import { ownWork, type AmbientContext } from '../context/ambient-context.js';
import { instancesWith } from '../context/instances-with.js';
import { wrapMethod } from './shared-class.js';

/** Past this, the chain that has been idle longest is completed, and so finishes what it holds. */
const MOST_CHAINS = 10_000;

type Saga = (events: Observable<unknown>) => unknown;

/** Call it before `onApplicationBootstrap`, in which @nestjs/cqrs registers the sagas. */
export function partSagas(discovery: DiscoveryService, context: AmbientContext): void {
  for (const bus of instancesWith(discovery, ['registerSagas', 'publishAll', 'subscribe'])) {
    relyOn('@nestjs/cqrs', 'it registers a saga in another way', () =>
      wrapMethod<[Saga]>(bus, 'registerSaga', (register, [saga]) => {
        if (typeof saga !== 'function') return register(saga);
        const parted: Saga = (events) => byTenant(saga, events, context);
        return register(Object.defineProperty(parted, 'name', { value: saga.name }));
      }),
    );
  }
}

function byTenant(saga: Saga, events: Observable<unknown>, context: AmbientContext): unknown {
  const withoutTenant = new Subject<unknown>();
  const first = saga(withoutTenant.asObservable());
  // What is no Observable is for the bus to refuse.
  if (!isObservable(first)) return first;

  return new Observable((subscriber) => {
    const chains = new LRUCache<string, Subject<unknown>>({
      max: MOST_CHAINS,
      dispose: (chain, tenant) => context.run(ownWork(tenant), () => chain.complete()),
    });
    const chainOf = (tenant: string): Subject<unknown> => {
      let chain = chains.get(tenant);
      if (!chain) {
        const input = (chain = new Subject());
        chains.set(tenant, input);
        context.run(ownWork(tenant), () =>
          relay(saga(input.asObservable()) as Observable<unknown>, tenant, subscriber, context),
        );
      }
      return chain;
    };
    relay(first, undefined, subscriber, context);
    // A saga that takes no events, such as one on a timer, must run only once.
    let takesEvents = withoutTenant.observed;
    return events.subscribe((event) => {
      const { tenant } = context;
      takesEvents ||= withoutTenant.observed;
      if (tenant === undefined) withoutTenant.next(event);
      else if (takesEvents) chainOf(tenant).next(event);
    });
  });
}

/** Passes a chain's commands on as its tenant. The end of one chain is not the end of the saga. */
function relay(
  commands: Observable<unknown>,
  tenant: string | undefined,
  subscriber: Subscriber<unknown>,
  context: AmbientContext,
): void {
  subscriber.add(
    commands.subscribe({
      next: (command) => {
        // Where the tenant is right, the command stays in its publisher's transaction.
        const ambient = context.tenant === tenant ? context.current : ownWork(tenant);
        context.run(ambient, () => subscriber.next(command));
      },
      error: (error: unknown) => subscriber.error(error),
    }),
  );
}

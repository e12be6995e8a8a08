// A saga is one chain of operators for all events. One that queues, delays or gathers them gives its
// commands in the context of some other event, so each tenant gets a chain of its own.
import { relyOn } from '@keel/platform';
import type { DiscoveryService } from '@nestjs/core';
import { LRUCache } from 'lru-cache';
import { isObservable, Observable, Subject, type Subscriber, type Subscription } from 'rxjs';
import { ownWork, type AmbientContext } from '../context/ambient-context.js';
import { instancesWith } from '../context/instances-with.js';
import type { Enter } from '../context/lazy-results.js';
import { SagaInput } from './saga-input.js';
import { wrapMethod } from './shared-class.js';

/** Past this, the chain that has been idle longest is completed, and so finishes what it holds. */
const MOST_CHAINS = 10_000;

type Saga = (events: Observable<unknown>) => Observable<unknown>;

/** Call it before `onApplicationBootstrap`, in which @nestjs/cqrs registers the sagas. */
export function partSagas(
  discovery: DiscoveryService,
  context: AmbientContext,
  apart: Enter,
): void {
  for (const bus of instancesWith(discovery, ['registerSagas', 'publishAll', 'subscribe'])) {
    relyOn('@nestjs/cqrs', 'it registers a saga in another way', () =>
      wrapMethod<[Saga]>(bus, 'registerSaga', (register, [saga]) => {
        if (typeof saga !== 'function') return register(saga);
        const parted: Saga = (events) => new PartedSaga(saga, events, context, apart).commands();
        return register(Object.defineProperty(parted, 'name', { value: saga.name }));
      }),
    );
  }
}

class PartedSaga {
  private readonly ofTenants = new Subject<unknown>();
  private readonly ofNobody = new Subject<unknown>();
  /** The chain for events that have no tenant. */
  private readonly common: SagaInput;
  private readonly chains: LRUCache<string, SagaInput>;
  /** False for a saga whose new chains take no events. It keeps one chain, which has no tenant. */
  private canPart = false;

  constructor(
    private readonly saga: Saga,
    private readonly bus: Observable<unknown>,
    private readonly context: AmbientContext,
    private readonly apart: Enter,
  ) {
    this.common = new SagaInput(undefined, this.ofTenants, context);
    this.chains = new LRUCache({
      max: MOST_CHAINS,
      dispose: ({ ambient, own }) => context.run(ambient, () => own.complete()),
    });
  }

  commands(): Observable<unknown> {
    const first = this.saga(this.common.events);
    // What is no Observable is for the bus to refuse.
    if (!isObservable(first)) return first;
    return new Observable((subscriber) => {
      subscriber.add(this.bus.subscribe((event) => this.deliver(event, subscriber)));
      this.start(this.common, () => first, subscriber);
      this.canPart = this.common.own.observed;
    });
  }

  private deliver(event: unknown, subscriber: Subscriber<unknown>): void {
    const { tenant } = this.context;
    const input = tenant === undefined ? undefined : this.inputOf(tenant, subscriber);
    (input ?? this.common).own.next(event);
    if (tenant === undefined) this.ofNobody.next(event);
    else if (input) this.ofTenants.next(event);
  }

  private inputOf(tenant: string, subscriber: Subscriber<unknown>): SagaInput | undefined {
    const known = this.chains.get(tenant);
    if (known || !this.canPart) return known;
    const input = new SagaInput(tenant, this.ofNobody, this.context);
    const chain = this.apart(() => this.start(input, () => this.saga(input.events), subscriber));
    this.canPart = input.own.observed;
    if (this.canPart) this.chains.set(tenant, input);
    else chain.unsubscribe();
    return this.canPart ? input : undefined;
  }

  /** Passes a chain's commands on as its tenant. The end of one chain is not the end of the saga. */
  private start(
    input: SagaInput,
    build: () => Observable<unknown>,
    subscriber: Subscriber<unknown>,
  ): Subscription {
    const { bus, context } = this;
    const { tenant } = input.ambient;
    // What a saga gives before any event, it has given once already.
    let isRepeat = tenant !== undefined;
    const next = (command: unknown): void => {
      // Where the tenant is right, the command stays in its publisher's transaction.
      const ambient = context.tenant === tenant ? context.current : ownWork(tenant);
      if (!isRepeat) context.run(ambient, () => subscriber.next(command));
    };
    // A saga may take its events from an injected bus, and not from its argument.
    Reflect.set(bus, 'subscribe', input.events.subscribe.bind(input.events));
    try {
      const error = (failure: unknown): void => subscriber.error(failure);
      const chain = context.run(input.ambient, () => build().subscribe({ next, error }));
      subscriber.add(chain);
      return chain;
    } finally {
      isRepeat = false;
      Reflect.deleteProperty(bus, 'subscribe');
    }
  }
}

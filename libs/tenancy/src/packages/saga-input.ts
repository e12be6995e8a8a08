import { merge, Observable, Subject } from 'rxjs';
import { ownWork, type Ambient, type AmbientContext } from '../context/ambient-context.js';

/**
 * The events of one chain of a saga. A subscription that one event leads to is a wait for a later event,
 * as for a payment after an order, and that one may come from a webhook with no tenant.
 */
export class SagaInput {
  readonly events: Observable<unknown>;
  /** The chain starts in this, and so do its own timers. An event brings its publisher's. */
  readonly ambient: Ambient;
  readonly own = new Subject<unknown>();
  /** The chain's own subscriptions that have ended, and that `retry` or `repeat` may make again. */
  private ended = 0;

  /** @param awaitable What a wait hears besides the chain's own events. */
  constructor(tenant: string | undefined, awaitable: Observable<unknown>, context: AmbientContext) {
    this.ambient = ownWork(tenant);
    this.events = new Observable((subscriber) => {
      const isWait = context.current !== this.ambient && this.ended === 0;
      if (isWait) return merge(this.own, awaitable).subscribe(subscriber);
      this.ended = Math.max(this.ended - 1, 0);
      subscriber.add(() => (this.ended += 1));
      return this.own.subscribe(subscriber);
    });
  }
}

import { merge, Observable, Subject } from 'rxjs';

/**
 * The events of one chain of a saga. A subscription that one event starts is a wait for a later event,
 * as for a payment after an order, and that one may come from a webhook with no tenant.
 */
export class SagaInput {
  readonly events: Observable<unknown>;
  private readonly own = new Subject<unknown>();
  private deliveries = 0;
  /** The chain's own subscriptions that have ended, and that `retry` or `repeat` may make again. */
  private ended = 0;

  /** @param awaitable What a wait hears besides the chain's own events. */
  constructor(awaitable: Observable<unknown>) {
    this.events = new Observable((subscriber) => {
      const isWait = this.deliveries > 0 && this.ended === 0;
      if (isWait) return merge(this.own, awaitable).subscribe(subscriber);
      this.ended = Math.max(this.ended - 1, 0);
      subscriber.add(() => (this.ended += 1));
      return this.own.subscribe(subscriber);
    });
  }

  get isObserved(): boolean {
    return this.own.observed;
  }

  next(event: unknown): void {
    this.deliveries++;
    try {
      this.own.next(event);
    } finally {
      this.deliveries--;
    }
  }

  complete(): void {
    this.own.complete();
  }
}

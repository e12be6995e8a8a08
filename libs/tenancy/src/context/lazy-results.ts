import { isThenable } from '@keel/promises';
import { isObservable, Observable, type Subscriber } from 'rxjs';

/** Runs a piece of work in some asynchronous context. */
export type Enter = <T>(work: () => T) => T;

/** Enters a context for `work`, and again for the Observable that it gives, which starts only later. */
export function enterFor(enter: Enter, work: () => unknown): unknown {
  const subscribeInside = (result: unknown): unknown =>
    isObservable(result)
      ? new Observable((subscriber) => enter(() => result.subscribe(subscriber)))
      : result;
  return enter(() => {
    const result = work();
    // A query builder too starts only when `then` is called.
    return isThenable(result)
      ? Promise.resolve(result).then(subscribeInside)
      : subscribeInside(result);
  });
}

/**
 * Passes each notification on in the subscriber's context, whoever has caused it.
 * @param capture Gives the way back into the context that it is called in.
 */
export function notifyingIn<T>(capture: () => Enter, source: Observable<T>): Observable<T> {
  return new Observable((subscriber: Subscriber<T>) => {
    const enter = capture();
    return source.subscribe({
      next: (value) => enter(() => subscriber.next(value)),
      error: (error: unknown) => enter(() => subscriber.error(error)),
      complete: () => enter(() => subscriber.complete()),
    });
  });
}

/** A generator's body runs in the context of whoever asks it for the next value. */
export function iterateIn<T>(enter: Enter, iterable: AsyncIterable<T>): AsyncIterable<T> {
  return {
    [Symbol.asyncIterator]: () => {
      const iterator = enter(() => iterable[Symbol.asyncIterator]());
      const { return: finish, throw: fail } = iterator as Partial<
        Record<'return' | 'throw', Advance<T>>
      >;
      return {
        next: () => enter(() => iterator.next()),
        return: finish && ((value: unknown) => enter(() => finish.call(iterator, value))),
        throw: fail && ((error: unknown) => enter(() => fail.call(iterator, error))),
      };
    },
  };
}

type Advance<T> = (this: unknown, argument: unknown) => Promise<IteratorResult<T>>;

import { isGeneratorObject } from 'node:util/types';
import { isThenable } from '@keel/promises';
import { isObservable, Observable, type Subscriber } from 'rxjs';

/** Runs a piece of work in some asynchronous context. */
export type Enter = <T>(work: () => T) => T;

/** Enters a context for `work`, and again for the Observable that it gives, which starts only later. */
export function enterFor(enter: Enter, work: () => unknown): unknown {
  return enter(() =>
    settled(work(), (result) => (isObservable(result) ? subscribingIn(enter, result) : result)),
  );
}

/**
 * As `enterFor`, for a result that goes back to the app's code. A generator's body
 * runs inside too, and an Observable's subscriber stays outside.
 */
export function confine(enter: Enter, capture: () => Enter, work: () => unknown): unknown {
  const inside = (result: unknown): unknown => {
    if (isGeneratorObject(result)) return advancingIn(enter, result);
    return isMerePipe(result) ? notifyingIn(capture, subscribingIn(enter, result)) : result;
  };
  return enter(() => settled(work(), inside));
}

/** A Subject or a connectable starts nothing for a subscriber, and has methods that the app needs. */
function isMerePipe(value: unknown): value is Observable<unknown> {
  if (!isObservable(value) || 'connect' in value) return false;
  const isPiped = Reflect.get(value, 'operator') !== undefined;
  return isPiped || Object.getPrototypeOf(value) === Observable.prototype;
}

export function subscribingIn<T>(enter: Enter, source: Observable<T>): Observable<T> {
  return new Observable((subscriber) => enter(() => source.subscribe(subscriber)));
}

/** A query builder starts only when `then` is called, so call this inside the context. */
function settled(result: unknown, then: (value: unknown) => unknown): unknown {
  return isThenable(result) ? Promise.resolve(result).then(then) : then(result);
}

function advancingIn(enter: Enter, generator: Generator): Generator {
  for (const name of ['next', 'return', 'throw'] as const) {
    const advance = (generator[name] as (value: unknown) => unknown).bind(generator);
    const value = (given: unknown): unknown => enter(() => advance(given));
    Object.defineProperty(generator, name, { value, writable: true, configurable: true });
  }
  return generator;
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

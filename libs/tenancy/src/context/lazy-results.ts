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
 * As `enterFor`, for a result that goes back to the app's code. It keeps its type, a generator's body
 * runs inside too, and an Observable's subscriber stays outside.
 */
export function confine(enter: Enter, capture: () => Enter, work: () => unknown): unknown {
  const inside = (result: unknown): unknown => {
    if (isGeneratorObject(result)) return advancingIn(enter, result);
    if (!isObservable(result)) return result;
    const confined = notifyingIn(capture, subscribingIn(enter, result));
    const subscribe = confined.subscribe.bind(confined);
    // It may be a Subject, whose other methods must still work.
    return new Proxy(result, {
      get: (source, key): unknown => (key === 'subscribe' ? subscribe : Reflect.get(source, key)),
    });
  };
  return enter(() => settled(work(), inside));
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

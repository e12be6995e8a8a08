/** A value, or a promise of one. */
export type MaybePromise<T> = T | Promise<T>;

/** Whether a value can be awaited. Lets a hot path stay synchronous when a callback is. */
export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
}

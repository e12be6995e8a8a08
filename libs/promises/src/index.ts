export { withDeadline } from './deadline.js';
export { isThenable, type MaybePromise } from './maybe-promise.js';

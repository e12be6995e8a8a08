import { executionAsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * A full collection that finds no tick pending drops the hidden classes of Node's tick objects, and
 * `process.nextTick` is slow from then on. That befalls a process by chance and costs a small reply
 * a tenth of its rate, so every subject keeps one such object alive.
 */
export function steadyTicks(): void {
  process.nextTick(() => kept.push(executionAsyncResource()));
}

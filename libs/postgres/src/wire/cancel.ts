import { setTimeout as sleep } from 'node:timers/promises';
import { PATIENCE, sendCancel } from './cancel-request.js';
import type { Wire } from './pg-internals.js';

const REPEAT_AFTER = 100;

export { sendCancel };

/**
 * The outcome of a batch that a signal can cancel. It comes only when each cancel request has been
 * taken in, because a late one would hit the connection's next user.
 */
export async function cancellable<Outcome>(
  wire: Wire,
  running: Promise<Outcome>,
  signal: AbortSignal,
): Promise<Outcome> {
  let cancelling: Promise<void> | undefined;
  const onAbort = (): void => void (cancelling = cancelUntilDone(wire, running));
  signal.addEventListener('abort', onAbort, { once: true });
  const outcome = await running;
  signal.removeEventListener('abort', onAbort);
  await cancelling;
  return outcome;
}

/** The server ignores a request that overtakes its statement, so this asks again. */
async function cancelUntilDone(wire: Wire, running: Promise<unknown>): Promise<void> {
  const deadline = performance.now() + PATIENCE;
  while (wire.isBusy) {
    if (performance.now() > deadline || !(await sendCancel(wire))) {
      wire.destroy(new Error('The server did not cancel the statement.'));
      return;
    }
    await Promise.race([running, sleep(REPEAT_AFTER, undefined, { ref: false })]);
  }
}

import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { cancelRequest } from './messages.js';
import type { Wire } from './pg-internals.js';

const PATIENCE = 5_000;
const REPEAT_AFTER = 100;

/** Asks the server to stop what a connection is running. True once the server has taken it in. */
export function sendCancel(wire: Wire): Promise<boolean> {
  const { host, port } = wire.client;
  const { processId, secretKey } = wire.backendKey;
  const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  return new Promise((resolve) => {
    socket.setTimeout(PATIENCE, () => socket.destroy(new Error('No answer to a cancel request.')));
    socket.on('error', () => resolve(false)).on('close', (hadError) => resolve(!hadError));
    socket.unref().resume().write(cancelRequest(processId, secretKey));
  });
}

/**
 * The outcome of a batch that a signal can cancel. It comes only when no cancel request is still
 * on its way, because a late one would hit the connection's next user.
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

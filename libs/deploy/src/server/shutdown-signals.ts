import { withholdSignals } from '@keel/platform';
import type { INestApplication } from '@nestjs/common';

const SIGNALS: readonly string[] = ['SIGTERM', 'SIGINT'];

/**
 * Makes `app.enableShutdownHooks()` leave SIGTERM and SIGINT alone. Nest would answer them by
 * destroying the app's providers at once, under the requests that are still open.
 */
export function reserveShutdownSignals(app: INestApplication): void {
  withholdSignals(app, SIGNALS);
}

/**
 * Runs `shutDown` on SIGTERM or SIGINT, and then ends the process with the code that it gives.
 * Returns a function that stops listening for them.
 */
export function onShutdownSignal(shutDown: (signal: string) => Promise<number>): () => void {
  let isShuttingDown = false;
  const stopListening = (): void => {
    for (const signal of SIGNALS) process.off(signal, listener);
  };
  // A repeat changes nothing: Ctrl+C under npm delivers its signal twice.
  const listener = (signal: NodeJS.Signals): void => {
    if (isShuttingDown) return;
    isShuttingDown = true;
    void shutDown(signal).then((code) => {
      stopListening();
      if (code !== 0) process.exitCode = code;
      // Whoever else listens, such as a second server that is still draining, has the last word.
      if (process.listenerCount(signal) === 0) process.exit();
    });
  };
  for (const signal of SIGNALS) process.on(signal, listener);
  return () => {
    if (!isShuttingDown) stopListening();
  };
}

import type { ServerResponse } from 'node:http';

const SENDING_METHODS = ['writeHead', 'flushHeaders', 'write', 'end'] as const;

export interface HeldReply {
  /** Rejects if `settle` does. */
  readonly failed: Promise<never>;
  wasDropped(): boolean;
  /** Lets a reply that has not started yet pass untouched. */
  stop(): void;
}

/**
 * Keeps back a reply that a handler sends by itself, through `@Res()`, until `settle` resolves.
 * If that rejects, the reply is dropped, and the response is free for the error.
 */
export function holdReply(
  response: ServerResponse,
  settle: (status: number) => Promise<void>,
): HeldReply {
  let state: 'watching' | 'holding' | 'passing' | 'dropped' = 'watching';
  const calls: (() => void)[] = [];
  let fail: (error: unknown) => void;
  const failed = new Promise<never>((_, reject) => (fail = reject));

  const hold = async (status: number): Promise<void> => {
    state = 'holding';
    try {
      await settle(status);
      state = 'passing';
      for (const call of calls.splice(0)) call();
      // Each held write() told its caller to wait.
      if (!response.writableEnded && !response.writableNeedDrain) response.emit('drain');
    } catch (error) {
      state = 'dropped';
      fail(error);
    }
  };

  for (const name of SENDING_METHODS) {
    const send = Reflect.get(response, name) as (...args: unknown[]) => unknown;
    Reflect.set(response, name, (...args: unknown[]): unknown => {
      if (state === 'passing' || state === 'dropped') return send.apply(response, args);
      calls.push(() => send.apply(response, args));
      if (state === 'watching') {
        void hold(name === 'writeHead' ? Number(args[0]) : response.statusCode);
      }
      return name === 'write' ? false : response;
    });
  }

  return {
    failed,
    wasDropped: () => state === 'dropped' && !response.headersSent,
    stop: () => {
      if (state === 'watching') state = 'passing';
    },
  };
}

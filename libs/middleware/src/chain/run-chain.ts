import { isNativeError } from 'node:util/types';
import type { Exchange } from './exchange.js';
import type { Step } from './step.js';

/** The ways out of a chain. At most one of `proceed` and `fail` is called, and neither after a reply. */
export interface Exits {
  /** Hands the request on. Resolves when the reply is over and all that ran further in has unwound. */
  proceed(): Promise<void>;
  /** Has the error answered. */
  fail(error: unknown): void;
  /** Takes an error that came too late to change the reply. */
  report(error: unknown, step: Step): void;
}

/** Runs the steps around the rest of the request. Resolves when all have unwound; never rejects. */
export function runChain(steps: readonly Step[], exchange: Exchange, exits: Exits): Promise<void> {
  let hasLeft = false;

  const fail = (error: unknown, step: Step): void => {
    exchange.error = error;
    // A reply that was begun and not ended is for the exception layer to abort.
    const isAnswerable = exchange.response.headersSent
      ? !exchange.response.writableEnded
      : !exchange.hasReplied;
    if (hasLeft || !isAnswerable) {
      exits.report(error, step);
      return;
    }
    hasLeft = true;
    exits.fail(error);
  };

  const enter = async (index: number): Promise<void> => {
    if (hasLeft || exchange.hasReplied) return exchange.over;
    const step = steps[index];
    if (!step) {
      hasLeft = true;
      return exits.proceed();
    }

    const turn: { rest?: Promise<void>; hasEnded?: true } = {};
    const next = (given?: unknown): Promise<void> => {
      if (turn.hasEnded) return exchange.over;
      // Express's `.catch(next)` compiles here too, and must not let a refused request through.
      if (given instanceof Error || isNativeError(given)) {
        fail(given, step);
        return (turn.rest ??= exchange.over);
      }
      if (turn.rest) throw new Error(`The middleware "${step.name}" called next() twice.`);
      return (turn.rest = enter(index + 1));
    };
    try {
      await step.run(exchange, next);
      if (!turn.rest && !exchange.isSettled) throw noReply(step);
    } catch (error) {
      fail(error, step);
    }
    turn.hasEnded = true;
    return turn.rest ?? exchange.over;
  };

  return enter(0);
}

function noReply({ name }: Step): Error {
  return new Error(
    `The middleware "${name}" ended without calling next() or replying. ` +
      'Call next(), call context.reply() or throw, and await whatever does so later.',
  );
}

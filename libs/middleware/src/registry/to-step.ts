import type { IssueCollector } from '@keel/options';
import type { Step } from '../chain/step.js';
import { traitsOf } from '../chain/traits.js';
import type { Middleware } from '../middleware.interface.js';

/** Returns undefined, and reports why, for what cannot run as middleware. */
export function toStep(made: unknown, name: string, issues: IssueCollector): Step | undefined {
  const refuse = (message: string, hint: string): void =>
    issues.add({ code: 'invalid', message: `"${name}" ${message}`, hint });
  if (typeof made !== 'function') {
    refuse('did not make a function.', 'Return (context, next) => …, and not a promise of it.');
  } else if (/^class\b/.test(String(made))) {
    refuse('is a class.', 'Mark it with @MiddlewareType(name), and use that name.');
  } else if (made.length > 2) {
    refuse('takes (request, response, next).', 'Take (context, next), or give it to app.use().');
  } else {
    return { name, run: made as Middleware, traits: traitsOf(made as Middleware) };
  }
  return undefined;
}

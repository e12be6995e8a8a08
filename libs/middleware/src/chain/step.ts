import type { Middleware } from '../middleware.interface.js';
import type { Traits } from './traits.js';

/** A middleware that is ready to run. Equal references give the same object. */
export interface Step {
  /** For messages. It holds no parameters, which may be secret. */
  readonly name: string;
  readonly run: Middleware;
  readonly traits: Traits;
}

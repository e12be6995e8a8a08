import { RouteSetting } from '@keel/platform';
import type { CustomDecorator } from '@nestjs/common';
import type { RecoverOptions } from '../recovery.options.js';

/**
 * Changes recovery for an HTTP controller or handler. Each option that it names replaces the one
 * from further out. `false` leaves the route's errors to Nest.
 */
export function Recover(options: RecoverOptions | false = {}): CustomDecorator {
  return RouteSetting('recovery', options);
}

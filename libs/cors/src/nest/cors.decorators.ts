import { RouteSetting } from '@keel/platform';
import type { CustomDecorator } from '@nestjs/common';
import type { CorsOptions } from '../options/cors.options.js';

/**
 * Gives a controller or a handler its own policy, or a named one, which governs its preflights
 * too. The nearest decorator wins whole: nothing is merged.
 */
export function Cors(optionsOrPolicyName: CorsOptions | string): CustomDecorator {
  // An unset value must stop start-up, not leave the route to a wider policy.
  const given: unknown = optionsOrPolicyName;
  return RouteSetting('cors', given ?? {});
}

/** Closes a controller or a handler to pages of other origins, whatever the module allows. */
export function NoCors(): CustomDecorator {
  return RouteSetting('cors', false);
}

// The whole module, because a name that Nest 10 lacks would stop an ES module from loading there.
import * as common from '@nestjs/common';

/** An error that Nest's own filters answer as they do any unknown one, and do not log. */
export function unloggedError(message: string): Error {
  return new common.IntrinsicException(message);
}

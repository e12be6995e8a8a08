import type { ErrorView, FormattedError } from '@keel/platform';

/** Nest's own bodies. Only an unexpected error's gains anything, so that no client breaks. */
export function nestFormat({ body, exception, errorId, exposed }: ErrorView): FormattedError {
  return { body: exception ? body : { ...body, errorId, ...exposed } };
}

// Nest chooses a filter by the class of the error, so no filter can change which one is chosen. An
// interceptor misses the errors of guards and middleware.
import type { ArgumentsHost } from '@nestjs/common';
import * as http from '@nestjs/core/exceptions/exceptions-handler.js';
import * as external from '@nestjs/core/exceptions/external-exceptions-handler.js';
import { relyOn } from '../versions/reliance.js';

type Translate = (error: unknown) => unknown;

interface Handler {
  next: (this: Handler, error: unknown, host: ArgumentsHost) => unknown;
}

const installed = new WeakSet<Translate>();

/**
 * Has Nest put each error of HTTP and GraphQL through `translate` before it chooses a filter. That
 * holds for the whole process, so `translate` must give back what is not its own.
 */
export function translateErrors(translate: Translate): void {
  if (installed.has(translate)) return;
  relyOn('@nestjs/core', 'it hands errors to filters in another way', () =>
    [http.ExceptionsHandler, external.ExternalExceptionsHandler].every(({ prototype }) =>
      hookHandler(prototype as Handler, translate),
    ),
  );
  installed.add(translate);
}

function hookHandler(prototype: Partial<Handler>, translate: Translate): boolean {
  const { next } = prototype;
  if (!next) return false;
  prototype.next = function (error, host) {
    return next.call(this, translate(error), host);
  };
  return true;
}

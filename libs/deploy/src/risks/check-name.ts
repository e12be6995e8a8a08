import { PlacedReference } from '@keel/middleware';
import type { Type } from '@nestjs/common';

/** Of a guard or a middleware reference, without its parameters, which may be secret. */
export function nameOf(value: unknown): string {
  const { written } = PlacedReference.of(value);
  if (typeof written === 'string') return written.trim().replace(/\s.*/s, '');
  if (typeof written === 'function') return written.name || 'a function';
  const { type, constructor } = Object(written) as { type?: unknown; constructor: Type };
  return typeof type === 'string' ? type : constructor.name;
}

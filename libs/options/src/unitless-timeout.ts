import { parseNumber } from './quantities.js';
import type { Warning } from './warnings.js';

/** A bare number is milliseconds, so `shutdownTimeout: 30` cuts off what it was meant to wait for. */
export function unitlessTimeout(path: string, written: unknown): Warning<'unitless-timeout'>[] {
  const amount = parseNumber(written);
  if (amount === undefined || amount <= 0 || amount >= 1000) return [];
  const message = `${amount} has no unit, so it means ${amount} milliseconds.`;
  return [
    { code: 'unitless-timeout', path, message, hint: `Write "${amount}s" or "${amount}ms".` },
  ];
}

const TRUE = /^(true|yes|on|1)$/i;
const FALSE = /^(false|no|off|0)$/i;

/** A boolean from one, or from true/false, yes/no, on/off or 1/0; otherwise undefined. */
export function parseBoolean(value: unknown): boolean | undefined {
  if (typeof value === 'boolean') return value;
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value).trim();
  if (TRUE.test(text)) return true;
  return FALSE.test(text) ? false : undefined;
}

/** A list from one, from comma-separated text, or from a lone value of another type. */
export function parseList(value: unknown): unknown[] {
  if (Array.isArray(value)) return Array.from<unknown>(value);
  if (typeof value !== 'string') return [value];
  return value
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

/** Whether a value is an object that holds options by key: not a list, a promise, a Map or such. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

import { isRecord, type IssueCollector } from '@keel/options';

const REFERENCE = /\$\{(?:@cfg:)?([^:}]+)(?::-?([^}]*))?\}/g;

/** Replaces each `${key}` and `${key:default}` of a decorator's text with the configured value. */
export function resolveReferences(
  text: string,
  config: () => unknown,
  issues: IssueCollector,
): string {
  return text.replace(REFERENCE, (_whole, key: string, fallback: string | undefined) => {
    const value =
      key
        .trim()
        .split('.')
        .reduce(
          (at, name) => (isRecord(at) && Object.hasOwn(at, name) ? at[name] : null),
          config(),
        ) ?? fallback;
    if (typeof value === 'string' && value.includes('${')) {
      issues.add({
        code: 'missing',
        value: text,
        message: `is "${value}" on the server that publishes it, and that variable is not set here.`,
        hint: 'Set it on every server, so that callers know the path.',
      });
      return '';
    }
    if (typeof value === 'string' || typeof value === 'number') return String(value);
    issues.add({
      code: 'missing',
      value: text,
      message: `uses the key "${key}", which holds no text.`,
      hint: `Set it under "configs", or write a default: \${${key}:value}.`,
    });
    return '';
  });
}

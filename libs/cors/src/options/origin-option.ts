import { isRegExp } from 'node:util/types';
import { parseBoolean, type IssueCollector } from '@keel/options';
import { formatPattern, parsePattern } from '../origins/origin-pattern.js';
import { patternRisks, riskOf, type Exposure, type Risk } from '../origins/origin-risks.js';
import { auditRegExp } from '../origins/regexp-audit.js';
import type { OriginCallback } from './cors.options.js';
import { forEachEntry, requireEntries } from './list-entries.js';

export type OriginSetting = boolean | (string | RegExp)[] | OriginCallback;

/** Normalises `origin`, and reports what is wrong with it or is a risk that was not accepted. */
export function readOrigin(
  typed: unknown,
  exposure: Exposure,
  issues: IssueCollector,
): OriginSetting {
  if (typeof typed === 'function') return typed as OriginCallback;
  const report = (value: unknown, risks: readonly Risk[], here: IssueCollector): void => {
    for (const risk of risks) {
      const problem = riskOf(risk, exposure);
      if (problem) here.add({ ...problem, value });
    }
  };

  const isOpen = parseBoolean(typed);
  if (isOpen !== undefined) {
    if (isOpen) report(typed, ['any'], issues);
    return isOpen;
  }

  requireEntries(typed, issues);
  const entries = new Map<string, string | RegExp>();
  forEachEntry(typed, issues, (value, here) => {
    const read = readEntry(value, here);
    if (!read) return;
    report(value, read.risks, here);
    entries.set(String(read.entry), read.entry);
  });
  return [...entries.values()];
}

function readEntry(
  value: unknown,
  issues: IssueCollector,
): { entry: string | RegExp; risks: readonly Risk[] } | undefined {
  if (isRegExp(value)) {
    const audit = auditRegExp(value);
    if (Array.isArray(audit)) return { entry: new RegExp(value), risks: audit };
    issues.add({ ...audit, value });
    return undefined;
  }
  if (typeof value !== 'string') {
    const hint = 'Give text such as "https://app.example.com", or a RegExp.';
    issues.add({ code: 'invalid', value, message: 'is not an origin.', hint });
    return undefined;
  }
  if (value === '*') return { entry: '*', risks: ['any'] };
  if (/^null$/i.test(value)) return { entry: 'null', risks: ['opaque'] };
  if (/^file:(?!\d)/i.test(value)) return { entry: 'file://', risks: ['opaque'] };

  const pattern = parsePattern(value);
  if ('host' in pattern) return { entry: formatPattern(pattern), risks: patternRisks(pattern) };
  issues.add({ ...pattern, value });
  return undefined;
}

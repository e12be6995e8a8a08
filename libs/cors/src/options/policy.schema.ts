import {
  BooleanOption,
  ChoiceOption,
  FunctionOption,
  IntegerOption,
  isRecord,
  ListOption,
  Option,
  optionKeys,
  parseDuration,
  readOptions,
  type IssueCollector,
} from '@keel/options';
import { DANGERS, type Danger } from '../origins/origin-risks.js';
import type { CorsOptions } from './cors.options.js';
import { readAllowedHeaders, readExposedHeaders, readMethods } from './name-lists.js';
import { readOrigin, type OriginSetting } from './origin-option.js';

const LONGEST_MAX_AGE = 86_400;

export class PolicySchema {
  // Read last, because what is safe here depends on the other options.
  @Option() origin?: unknown;
  @FunctionOption() allowOrigin?: CorsOptions['allowOrigin'];
  @Option({ read: readMethods }) methods = ['GET', 'HEAD', 'PUT', 'PATCH', 'POST', 'DELETE'];
  @Option({ read: readAllowedHeaders }) allowedHeaders = ['*'];
  @Option({ read: readExposedHeaders }) exposedHeaders: string[] = [];
  @BooleanOption() credentials = false;
  @Option({ read: readMaxAge }) maxAge?: number;
  @IntegerOption({ min: 200, max: 299 }) optionsSuccessStatus = 204;
  @BooleanOption() preflightContinue = false;
  @BooleanOption() privateNetwork = false;
  @ListOption(ChoiceOption(DANGERS)) dangerouslyAllow: Danger[] = [];
}

/** A policy's options once they are checked and normalised. */
export type PolicySettings = Readonly<Omit<PolicySchema, 'origin'> & { origin?: OriginSetting }>;

/** Reads one policy. The result is sound only if no issue was added. */
export function readPolicy(input: unknown, issues: IssueCollector): PolicySettings {
  return completePolicy(readOptions(PolicySchema, input, issues), input, issues);
}

/** Reads `origin` and applies the rules that span options. */
export function completePolicy(
  read: Readonly<PolicySchema>,
  input: unknown,
  issues: IssueCollector,
): PolicySettings {
  const given = input ?? {};
  const isOpen = isOpenByDefault(given);
  if (!isOpen && isRecord(given)) checkOriginSource(given, issues);
  if (read.credentials && read.exposedHeaders.includes('*')) {
    issues.at('exposedHeaders').add({
      code: 'incompatible',
      value: '*',
      message: 'exposes nothing to a request with credentials.',
      hint: 'List each header.',
    });
  }
  const { origin = isOpen ? '*' : undefined, ...rest } = read;
  if (origin === undefined) return rest;
  return { origin: readOrigin(origin, read, issues.at('origin')), ...rest };
}

/**
 * Whether options get the default origin of enableCors, `*`. An unset variable never opens a
 * policy: both origin keys must be absent, and some other policy option must have a value.
 */
export function isOpenByDefault(input: unknown): boolean {
  if (!isRecord(input) || 'origin' in input || 'allowOrigin' in input) return false;
  return optionKeys(PolicySchema).some((key) => input[key] !== undefined);
}

function checkOriginSource(given: Record<string, unknown>, issues: IssueCollector): void {
  if (given.origin === undefined && given.allowOrigin === undefined) {
    const hint =
      'origin' in given || 'allowOrigin' in given
        ? 'Check the variable that it comes from.'
        : 'List the origins that may call, or use "*" for any.';
    issues.at('origin').add({ code: 'missing', message: 'No origin is set.', hint });
  } else if (given.origin !== undefined && given.allowOrigin !== undefined) {
    const message = 'This takes the place of origin, which is set too.';
    issues.at('allowOrigin').add({ code: 'incompatible', message, hint: 'Keep one of the two.' });
  }
}

function readMaxAge(value: unknown, issues: IssueCollector): number | undefined {
  const seconds = (parseDuration(value, 1000) ?? NaN) / 1000;
  if (seconds < 0 || seconds > LONGEST_MAX_AGE) {
    const message =
      seconds < 0
        ? 'is negative.'
        : `is over ${LONGEST_MAX_AGE} seconds, the most that any browser honours.`;
    const hint = `Use 0 (no caching) to ${LONGEST_MAX_AGE}. A bare number is seconds.`;
    issues.add({ code: 'out-of-bounds', value, message, hint });
    return undefined;
  }
  if (Number.isInteger(seconds)) return seconds;
  const hint = 'Use seconds, or text such as "10m" or "12h".';
  issues.add({ code: 'invalid', value, message: 'is not a whole number of seconds.', hint });
  return undefined;
}

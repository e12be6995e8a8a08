import {
  ChoiceOption,
  DurationOption,
  explained,
  IntegerOption,
  Option,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { Matches, ValidateBy } from 'class-validator';
import { matchesNothing, PathsOption, type PathMatcher } from '../paths.option.js';
import { KEY_SYNTAX, type KeyFunction } from './client-key.js';
import { HEADER_FORMS, type HeaderForm } from './limit-headers.js';

const isKey = (key: unknown): boolean =>
  typeof key === 'function' || (typeof key === 'string' && KEY_SYNTAX.test(key));

export class RateLimitSchema {
  @IntegerOption({ min: 1 }) max: number = 100;
  @DurationOption({ min: 1000 }) window: number = 60_000;

  @Option()
  @ValidateBy(
    { name: 'isKey', validator: { validate: isKey } },
    explained('is not a key.', {
      hint: 'Use ip, user, user.<field>, header:<name>, global or a function.',
    }),
  )
  key: string | KeyFunction = 'ip';

  @PathsOption() skipPaths: PathMatcher = matchesNothing;
  @ChoiceOption(HEADER_FORMS) headers: HeaderForm = 'draft-6';
  @IntegerOption({ min: 1, max: 10_000_000 }) maxKeys: number = 100_000;

  /** Empty for none, so that `${REDIS_URL:}` works where there is no Redis. */
  @Option({ secret: true })
  @Matches(
    /^$|^rediss?:\/\/\S+$/,
    explained('is not a Redis URL.', { hint: 'Use one such as redis://localhost:6379.' }),
  )
  redis: string = '';

  @StringOption() redisPrefix: string = 'nest-keel:rate-limit';
  @DurationOption({ min: 1 }) redisTimeout: number = 500;
  @ChoiceOption(['memory', 'allow', 'deny']) whenRedisDown: 'memory' | 'allow' | 'deny' = 'memory';
}

export function checkRateLimit({ window, redis }: RateLimitSchema, issues: IssueCollector): void {
  if (window % 1000 !== 0) {
    const message = 'ms is not a whole number of seconds.';
    issues.at('window').add({ code: 'invalid', value: window, message, hint: 'Round it.' });
  }
  if (redis !== '' && !URL.canParse(redis)) {
    const hint = 'Percent-encode any special characters in its password.';
    issues.at('redis').add({ code: 'invalid', message: 'This is not a URL.', hint });
  }
}

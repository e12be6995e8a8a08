import {
  BooleanOption,
  ChoiceOption,
  DurationOption,
  IntegerOption,
  ListOption,
  Option,
  SizeOption,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { HTTP_METHODS, type HttpMethod } from '../routes/route-spec.js';
import {
  BlockOption,
  FreeFormOption,
  HeaderNameOption,
  HeadersOption,
  MiddlewaresOption,
  UrlOption,
} from './yaml-options.js';

const SHORTEST_SECRET = 32;

export class MiddlewareLists {
  @MiddlewaresOption() middlewares?: unknown[];
  @MiddlewaresOption() 'add-middlewares'?: unknown[];
}

export class CustomRouteDefinition extends MiddlewareLists {
  @Option({ required: true }) @StringOption() name?: string;
  @ChoiceOption(HTTP_METHODS) method?: HttpMethod;
  @StringOption() path?: string;
  @BooleanOption() internal = false;
  @BooleanOption() idempotent?: boolean;
  @IntegerOption({ min: 200, max: 299 }) status?: number;
}

/** A block of `router-overrides`. */
export class RouterSettings extends MiddlewareLists {
  @StringOption({ allowEmpty: true }) 'path-prefix'?: string;
  @StringOption() resource?: string;
  @StringOption() convention?: string;
  @BooleanOption() internal = false;
  @ListOption(StringOption()) hidden: string[] = [];
  @ListOption(BlockOption(CustomRouteDefinition)) custom: CustomRouteDefinition[] = [];
}

export class RouterDefinition extends RouterSettings {
  @ListOption(StringOption()) overrides: string[] = [];
}

export class ServiceDefinition {
  @StringOption() type?: string;
  @FreeFormOption() config: Record<string, unknown> = {};
  @ListOption(StringOption()) 'depends-on': string[] = [];
  @BlockOption(RouterDefinition) router?: RouterDefinition;
}

export class MiddlewareDefinition {
  @Option({ required: true }) @StringOption() type = '';
  @FreeFormOption() config: Record<string, unknown> = {};
}

/** How calls to another process are made. */
export class RequestSettings {
  @DurationOption({ min: 1 }) timeout = 10_000;
  @IntegerOption({ min: 0, max: 10 }) retries = 2;
  @SizeOption({ min: 1, max: 2 ** 28 }) 'max-reply-size' = 10 * 2 ** 20;
  @ListOption(HeaderNameOption()) 'forward-headers': string[] = [];
  @HeaderNameOption() 'request-id-header' = 'x-request-id';
  @HeadersOption() headers: Record<string, string> = {};
  @StringOption() 'ca-file'?: string;
}

/** How the servers of a deployment call one another. */
export class CallSettings extends RequestSettings {
  /** The first signs, and any is believed, so that one can replace another in a rolling deploy. */
  @Option({ read: readSecrets, secret: true }) secret: string[] = [];
}

export class ExternalServiceDefinition extends RequestSettings {
  @Option({ required: true }) @UrlOption() url?: string;
  @StringOption() type?: string;
  @BooleanOption() 'forward-credentials' = false;
  @BlockOption(RouterDefinition) router?: RouterDefinition;
}

/** Text is one secret, whatever commas it holds. */
function readSecrets(value: unknown, issues: IssueCollector): string[] {
  const isList = Array.isArray(value);
  return (isList ? (value as unknown[]) : [value]).flatMap((each, index) => {
    // The place of an old secret stays empty between rotations.
    if (index > 0 && (each === '' || each === null)) return [];
    if (typeof each === 'string' && each.trim().length >= SHORTEST_SECRET) return each.trim();
    (isList ? issues.at(index) : issues).add({
      code: 'invalid',
      message: `This is not text of ${SHORTEST_SECRET} characters or more.`,
      hint: 'Make one with: openssl rand -base64 32',
    });
    return [];
  });
}

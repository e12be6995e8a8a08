import {
  BooleanOption,
  ChoiceOption,
  DurationOption,
  IntegerOption,
  ListOption,
  Option,
  SizeOption,
  StringOption,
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

export class CustomRouteDefinition {
  @Option({ required: true }) @StringOption() name?: string;
  @ChoiceOption(HTTP_METHODS) method?: HttpMethod;
  @StringOption() path?: string;
  @MiddlewaresOption() middlewares?: string[];
  @BooleanOption() idempotent?: boolean;
  @IntegerOption({ min: 200, max: 299 }) status?: number;
}

export class RouterDefinition {
  @StringOption({ allowEmpty: true }) 'path-prefix'?: string;
  @StringOption() resource?: string;
  @StringOption() convention?: string;
  @MiddlewaresOption() middlewares?: string[];
  @ListOption(StringOption()) hidden: string[] = [];
  @ListOption(BlockOption(CustomRouteDefinition)) custom: CustomRouteDefinition[] = [];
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
export class CallSettings {
  @DurationOption({ min: 1 }) timeout = 10_000;
  @IntegerOption({ min: 0, max: 10 }) retries = 2;
  @SizeOption({ min: 1, max: 2 ** 28 }) 'max-reply-size' = 10 * 2 ** 20;
  @ListOption(HeaderNameOption()) 'forward-headers': string[] = [];
  @HeaderNameOption() 'request-id-header' = 'x-request-id';
  @HeadersOption() headers: Record<string, string> = {};
  @StringOption() 'ca-file'?: string;
}

export class ExternalServiceDefinition extends CallSettings {
  @Option({ required: true }) @UrlOption() url?: string;
  @StringOption() type?: string;
  @BooleanOption() 'forward-credentials' = false;
  @BlockOption(RouterDefinition) router?: RouterDefinition;
}

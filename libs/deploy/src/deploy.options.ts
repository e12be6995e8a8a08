import {
  BooleanOption,
  FunctionOption,
  isRecord,
  ListOption,
  MapOption,
  Option,
  SilenceOption,
  StringOption,
  type IssueCollector,
  type StrictOptions,
} from '@keel/options';
import type { HttpException, ModuleMetadata, Type } from '@nestjs/common';
import { DEPLOY_WARNINGS, type DeployWarning } from './risks/deploy-warnings.js';
import type { RouteConvention } from './routes/conventions.js';
import { isErrorClass } from './wire/error-codec.js';

/**
 * Makes one service from its definition's `config` and from its `depends-on`, by name. It may be
 * asynchronous. Annotate both parameters with the types that it expects.
 */
export type ServiceFactory = (config: never, dependencies: never) => unknown;

/** What `DeployModule.forRoot()` takes. */
export interface DeployOptions extends StrictOptions<DeployWarning> {
  /** YAML files or folders, which `KEEL_CONFIG` overrides, or the result of `loadConfig()`. */
  config: string | readonly string[] | Record<string, unknown>;
  /** `deployment.server`. Default: `--server`, then `KEEL_SERVER`, then the only one. */
  server?: string;
  /** Every service of the build. A class with no `@Service()` is named `like-this`. */
  services: readonly Type[];
  /** Modules whose exports the services inject. Every server builds these. Default: none. */
  imports?: ModuleMetadata['imports'];
  /** What the `type` of a service definition can name besides a service. Default: none. */
  factories?: Readonly<Record<string, ServiceFactory>>;
  /** Route conventions by name, besides `rest` and `rpc`. Default: none. */
  conventions?: Readonly<Record<string, RouteConvention>>;
  /** Your own `HttpException` classes, so that they reach a caller as themselves. Default: none. */
  errors?: readonly Type<HttpException>[];
}

export class DeployOptionsSchema {
  @Option({ required: true }) config!: DeployOptions['config'];
  @StringOption() server?: string;
  @Option({ required: true }) @ListOption(FunctionOption()) services: Type[] = [];
  @ListOption(Option()) imports: NonNullable<ModuleMetadata['imports']> = [];
  @MapOption(FunctionOption()) factories = new Map<string, ServiceFactory>();
  @MapOption(MapOption(StringOption())) conventions = new Map<string, Map<string, string>>();
  @ListOption(FunctionOption()) errors: Type<HttpException>[] = [];
  @BooleanOption() strict = false;
  @SilenceOption(DEPLOY_WARNINGS) silence: DeployWarning[] = [];
}

export function checkDeployOptions(options: DeployOptionsSchema, issues: IssueCollector): void {
  checkErrorClasses(options, issues);
  if (isRecord(options.config) && options.server !== undefined) {
    const message = 'A configuration that is loaded already has its server.';
    issues.at('server').add({ code: 'conflict', message, hint: 'Give it to loadConfig().' });
  }
}

/** An exception crosses under the name of its class, so no two may share one. */
function checkErrorClasses({ errors }: DeployOptionsSchema, issues: IssueCollector): void {
  for (const [index, type] of errors.entries()) {
    const { name } = type;
    const here = issues.at('errors').at(index);
    if (errors.find((other) => other.name === name) !== type) {
      here.add({
        code: 'duplicate',
        value: name,
        message: 'names two classes.',
        hint: 'Rename one.',
      });
    } else if (!isErrorClass(type)) {
      const hint = 'Other errors reach a caller as a 500.';
      here.add({ code: 'invalid', value: name, message: 'does not extend HttpException.', hint });
    }
  }
}

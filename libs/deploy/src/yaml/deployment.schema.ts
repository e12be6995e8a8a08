import {
  BooleanOption,
  DurationOption,
  ListOption,
  Option,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { AddressOption, type Address } from './address.js';
import { CallSettings } from './service.schema.js';
import {
  BlockMapOption,
  BlockOption,
  MiddlewaresOption,
  PatternOption,
  PrefixOption,
  readBlock,
  UrlOption,
} from './yaml-options.js';

const ONE_YEAR = 365 * 24 * 3_600_000;

export class TlsDefinition {
  @Option({ required: true }) @StringOption() 'cert-file'?: string;
  @Option({ required: true }) @StringOption() 'key-file'?: string;
}

/** `path-pattern` sees the path before `strip-prefix`, and `from` sees it after. */
export class RewriteDefinition {
  @PatternOption() 'path-pattern'?: RegExp;
  @StringOption({ allowEmpty: true }) 'path-replacement'?: string;
  @PatternOption() from?: RegExp;
  @StringOption({ allowEmpty: true }) to?: string;
}

function readRewrite(value: unknown, issues: IssueCollector): RewriteDefinition {
  const before = issues.issues.length;
  const rewrite = readBlock(RewriteDefinition, value, issues);
  const pairs = [
    ['from', 'to'],
    ['path-pattern', 'path-replacement'],
  ] as const;
  const used = pairs.filter((pair) => pair.some((key) => rewrite[key] !== undefined));
  const isReported = (key: string): boolean =>
    issues.issues.slice(before).some(({ path }) => path === issues.at(key).path);
  for (const key of used.length > 0 ? used.flat() : pairs[0]) {
    if (rewrite[key] !== undefined || isReported(key)) continue;
    const hint = 'Give "from" and "to", or "path-pattern" and "path-replacement".';
    issues.at(key).add({ code: 'missing', message: 'This option is required.', hint });
  }
  return rewrite;
}

export class ProxyDefinition {
  @Option({ required: true }) @PrefixOption() prefix = '';
  @Option({ required: true }) @UrlOption() target = '';
  @BooleanOption() 'strip-prefix' = false;
  @Option({ read: readRewrite }) rewrite?: RewriteDefinition;
  @DurationOption({ min: 1 }) timeout = 60_000;
}

export class StaticDefinition {
  @PrefixOption() prefix = '';
  @Option({ required: true }) @StringOption() dir?: string;
  @DurationOption({ max: ONE_YEAR }) 'max-age' = 0;
}

export class SpaDefinition {
  @PrefixOption() prefix = '';
  @Option({ required: true }) @StringOption() dir?: string;
  @ListOption(PrefixOption()) exclude: string[] = [];
}

export class AppDefinition {
  @AddressOption() addr?: Address;
  @UrlOption() 'base-url'?: string;
  @BlockOption(TlsDefinition) tls?: TlsDefinition;
  @ListOption(StringOption()) 'published-services': string[] = [];
  @ListOption(StringOption()) routers: string[] = [];
  @ListOption(BlockOption(ProxyDefinition)) 'reverse-proxies': ProxyDefinition[] = [];
  @ListOption(BlockOption(StaticDefinition)) 'mount-static': StaticDefinition[] = [];
  @ListOption(BlockOption(SpaDefinition)) 'mount-spa': SpaDefinition[] = [];
}

/** A server may hold the options of one app itself, in place of `apps` or ahead of them. */
export class ServerDefinition extends AppDefinition {
  @MiddlewaresOption() middlewares: unknown[] = [];
  @ListOption(StringOption()) 'required-services': string[] = [];
  @ListOption(BlockOption(AppDefinition)) apps: AppDefinition[] = [];
}

export class DeploymentDefinition {
  @BlockOption(CallSettings) calls = new CallSettings();
  @BlockMapOption(ServerDefinition) servers = new Map<string, ServerDefinition>();
}

import { BooleanOption, DurationOption, ListOption, Option, StringOption } from '@keel/options';
import { AddressOption, type Address } from './address.js';
import { CallSettings } from './service.schema.js';
import {
  BlockMapOption,
  BlockOption,
  PatternOption,
  PrefixOption,
  UrlOption,
} from './yaml-options.js';

const ONE_YEAR = 365 * 24 * 3_600_000;

export class TlsDefinition {
  @Option({ required: true }) @StringOption() 'cert-file'?: string;
  @Option({ required: true }) @StringOption() 'key-file'?: string;
}

export class RewriteDefinition {
  @Option({ required: true }) @PatternOption() from?: RegExp;
  @Option({ required: true }) @StringOption({ allowEmpty: true }) to = '';
}

export class ProxyDefinition {
  @Option({ required: true }) @PrefixOption() prefix = '';
  @Option({ required: true }) @UrlOption() target = '';
  @BooleanOption() 'strip-prefix' = false;
  @BlockOption(RewriteDefinition) rewrite?: RewriteDefinition;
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
  @ListOption(StringOption()) 'required-services': string[] = [];
  @ListOption(BlockOption(AppDefinition)) apps: AppDefinition[] = [];
}

export class DeploymentDefinition {
  @BlockOption(CallSettings) calls = new CallSettings();
  @BlockMapOption(ServerDefinition) servers = new Map<string, ServerDefinition>();
}

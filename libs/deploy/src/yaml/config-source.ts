import { ConfigError, isRecord, parseList } from '@keel/options';
import { loadConfig } from 'nest-keel/config';
import type { DeployOptions } from '../deploy.options.js';

type Values = Record<string, unknown>;

const UNSET_VARIABLE = /variable (\S+) is not set/;

/** The configuration of this process, and that of other servers where their routes need it. */
export class LoadedConfig {
  readonly values: Values;
  private readonly files: string[] | undefined;
  private readonly byServer = new Map<string, Values>();

  constructor({ config, server }: Pick<DeployOptions, 'config' | 'server'>) {
    if (isRecord(config)) {
      this.values = config;
      return;
    }
    const override = parseList(process.env.KEEL_CONFIG ?? '') as string[];
    this.files = override.length > 0 ? override : [config].flat();
    this.values = loadConfig(this.files, { server });
  }

  /** For ConfigModule, which copies the root with Object.assign, where this key sets a prototype. */
  settings(): Values {
    return Object.fromEntries(Object.entries(this.values).filter(([key]) => key !== '__proto__'));
  }

  /** What another server reads. A prefix from `${config.key}` must be the one that it serves. */
  valuesOn(server: string): Values {
    if (!this.files) return this.values;
    const values = this.byServer.get(server) ?? loadPeerConfig(this.files, server);
    this.byServer.set(server, values);
    return values;
  }
}

/** Its overrides may use variables that only its own machine has. Those stay as `${NAME}`. */
function loadPeerConfig(files: string[], server: string): Values {
  try {
    return loadConfig(files, { server });
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const env = { ...process.env };
    for (const { message } of error.issues) {
      const name = UNSET_VARIABLE.exec(message)?.[1];
      if (name !== undefined) env[name] = `\${${name}}`;
    }
    return loadConfig(files, { server, env });
  }
}

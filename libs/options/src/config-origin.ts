import type { FileLocation } from './config-error.js';

const ORIGIN = Symbol.for('nest-keel.config-origin');

/** One server of one deployment. */
export interface ServerChoice {
  readonly deployment: string;
  readonly server: string;
}

/** What `loadConfig` knows about its result, and about each map and list in it, beyond the values. */
export interface ConfigOrigin {
  readonly server?: ServerChoice | undefined;
  /** The keys of the result that are sections, and not settings. */
  readonly sections?: readonly string[];
  /** Where the value at a path stands, or else the nearest value above it. */
  locate(path: readonly (string | number)[]): FileLocation | undefined;
}

export function setConfigOrigin(config: object, origin: ConfigOrigin): void {
  Object.defineProperty(config, ORIGIN, { value: origin });
}

export function isFromFile(value: object): boolean {
  return ORIGIN in value;
}

/** The origin of a result of `loadConfig`. Any other object has no server and no locations. */
export function configOrigin(config: object): ConfigOrigin {
  return (config as { [ORIGIN]?: ConfigOrigin })[ORIGIN] ?? { locate: () => undefined };
}

import {
  BooleanOption,
  FunctionOption,
  isRecord,
  MapOption,
  Option,
  parseList,
  readOptions,
  SilenceOption,
  StringOption,
  type IssueCollector,
  type StrictOptions,
} from '@keel/options';
import type { MiddlewareFactory, MiddlewareReference } from './middleware.interface.js';
import { PlacedReference } from './references/placed-reference.js';
import { readConfig } from './references/read-reference.js';
import type { Definition } from './registry/catalog.js';
import { MIDDLEWARE_WARNINGS, type MiddlewareWarning } from './registry/middleware-risks.js';

/** A type with a config, as under `middleware-definitions` in YAML. */
export interface MiddlewareDefinition {
  /** A built-in type, or one of the app's own. */
  type: string;
  /** The type's options. Default none. */
  config?: object | null;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each factory declares its own config
type AnyFactory = MiddlewareFactory<any>;

/** The options of `NamedMiddlewareModule`. */
export interface NamedMiddlewareOptions extends StrictOptions<MiddlewareWarning> {
  /** Factories by type name, besides the built-in ones. Default none. */
  types?: Record<string, AnyFactory>;
  /** Definitions by name. Default none. */
  definitions?: Record<string, MiddlewareDefinition>;
  /** Middleware for every route, ahead of a controller's and a handler's. Default none. */
  use?: readonly MiddlewareReference[] | string;
}

class DefinitionSchema {
  @Option({ required: true })
  @StringOption()
  type!: string;

  @Option({ secret: true, read: readConfig })
  config: object = {};
}

export class NamedMiddlewareSchema {
  @MapOption(FunctionOption())
  types: ReadonlyMap<string, MiddlewareFactory> = new Map();

  @MapOption(Option({ read: readDefinition }))
  definitions: ReadonlyMap<string, Definition> = new Map();

  @Option({ read: readUse })
  use: readonly unknown[] = [];

  @BooleanOption()
  strict: boolean = false;

  @SilenceOption(MIDDLEWARE_WARNINGS)
  silence: readonly MiddlewareWarning[] = [];
}

function readUse(use: unknown): unknown[] {
  if (Array.isArray(use)) return PlacedReference.allIn(use);
  // The commas of a text with parameters belong to those.
  return typeof use === 'string' && use.includes('=') ? [use] : parseList(use);
}

/** YAML reads a `config:` with nothing under it as null. */
function readDefinition(source: unknown, issues: IssueCollector): Definition {
  const isEmpty = isRecord(source) && source.config === null;
  const { type, config } = readOptions(
    DefinitionSchema,
    isEmpty ? { ...source, config: {} } : source,
    issues,
  );
  return { type, config, source };
}

import {
  explained,
  FunctionOption,
  isRecord,
  MapOption,
  Option,
  parseList,
  readOptions,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { ValidateBy } from 'class-validator';
import type { MiddlewareFactory, MiddlewareReference } from './middleware.interface.js';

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
export interface NamedMiddlewareOptions {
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

  @Option({ secret: true })
  @ValidateBy(
    { name: 'isRecord', validator: { validate: isRecord } },
    explained('is not a set of options.', { hint: 'Give an object such as { key: value }.' }),
  )
  config: object = {};
}

export class NamedMiddlewareSchema {
  @MapOption(FunctionOption())
  types: ReadonlyMap<string, MiddlewareFactory> = new Map();

  @MapOption(Option({ read: readDefinition }))
  definitions: ReadonlyMap<string, DefinitionSchema> = new Map();

  // The commas of a text with parameters belong to those.
  @Option({
    read: (use) => (typeof use === 'string' && use.includes('=') ? [use] : parseList(use)),
  })
  use: readonly unknown[] = [];
}

/** YAML reads a `config:` with nothing under it as null. */
function readDefinition(value: unknown, issues: IssueCollector): DefinitionSchema {
  const isEmpty = isRecord(value) && value.config === null;
  return readOptions(DefinitionSchema, isEmpty ? { ...value, config: {} } : value, issues);
}

import { ConfigError, IssueCollector } from '@keel/options';
import { Injectable } from '@nestjs/common';
import type { Middleware, MiddlewareConfig, MiddlewareFactory } from '../middleware.interface.js';
import { Catalog } from './catalog.js';

/** How to register. */
export interface RegisterOptions {
  /** Replaces what has the name already, which is otherwise an error. Default false. */
  override?: boolean;
}

/**
 * The app's middleware types and names. Register in a constructor or in `onModuleInit`, in any
 * order: references are resolved after those.
 */
@Injectable()
export class MiddlewareRegistry {
  constructor(private readonly catalog: Catalog) {}

  /** Adds a type: a factory that makes middleware from a config. */
  registerType<Config = MiddlewareConfig>(
    type: string,
    factory: MiddlewareFactory<Config>,
    { override }: RegisterOptions = {},
  ): void {
    this.catalog.types.set(type, { create: (config) => factory(config as Config) }, override);
  }

  /** Names a type with a config. */
  registerName(
    name: string,
    type: string,
    config: object = {},
    { override }: RegisterOptions = {},
  ): void {
    this.catalog.names.set(name, { type, config }, override);
  }

  /** Names a plain function. */
  register(name: string, middleware: Middleware, { override }: RegisterOptions = {}): void {
    this.catalog.names.set(name, middleware, override);
  }

  /** Whether `registerName`, `register` or a definition has taken this name. */
  has(name: string): boolean {
    return this.catalog.names.get(name) !== undefined;
  }

  /**
   * The middleware for a reference. Equal references give the same function.
   * @throws ConfigError if the name is unknown or the parameters are wrong.
   */
  get(reference: string): Middleware {
    const issues = new IssueCollector();
    const step = this.catalog.resolve(reference, issues);
    if (!step) throw new ConfigError('MiddlewareRegistry', issues.issues);
    return step.run;
  }
}

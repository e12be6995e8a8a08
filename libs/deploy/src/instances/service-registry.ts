import { didYouMean } from '@keel/options';
import type { ServiceStore } from './service-store.js';

/** A service that is looked up when it is first used. */
export interface Lazy<T> {
  /** Looks the service up, as `ServiceRegistry.get` does. */
  get(): T;
}

/** Finds services by name, and holds those that code adds while the app runs. */
export class ServiceRegistry {
  /** `DeployModule` provides the instance. */
  constructor(
    private readonly store: ServiceStore,
    private readonly aliases: ReadonlyMap<string, string> = new Map(),
  ) {}

  /**
   * The service of that name, as `@InjectService()` would give it.
   * @throws if this server has none.
   */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- a name has no type
  get<T = unknown>(asked: string): T {
    const name = this.aliases.get(asked) ?? asked;
    if (this.store.has(name)) return this.store.get(name) as T;
    const hint = this.store.isElsewhere(name)
      ? 'List it under "depends-on" or "required-services", or give its server a base-url.'
      : (didYouMean(name, this.store.names()) ?? 'Register it before its first use.');
    throw new Error(`This server has no service "${name}". ${hint}`);
  }

  /** As `get`, but undefined if this server has none. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- a name has no type
  tryGet<T = unknown>(name: string): T | undefined {
    return this.store.has(this.aliases.get(name) ?? name) ? this.get<T>(name) : undefined;
  }

  /** A handle that may be taken before the service is registered or built. */
  lazy<T = unknown>(name: string): Lazy<T> {
    return { get: () => this.get<T>(name) };
  }

  /**
   * Adds an instance. Whoever made it shuts it down.
   * @throws if the name is taken.
   */
  register(name: string, instance: unknown): void {
    this.store.add(name, instance);
  }

  /**
   * Adds a service that is made once, on its first use. Its shutdown hooks are called before those
   * of the services that `factory` got from the registry.
   * @throws if the name is taken.
   */
  registerLazy(name: string, factory: (registry: ServiceRegistry) => unknown): void {
    this.store.addLazy(name, (view) => factory(new ServiceRegistry(view, this.aliases)));
  }
}

// An app makes clients, queues and workers with `new` too, so their classes are wrapped and not their
// instances. A class outlives an app, so its wrapper holds only the contexts of the apps that are open.
import { AsyncLocalStorage } from 'node:async_hooks';
import { ownWork, type AmbientContext } from '../context/ambient-context.js';
import type { Enter } from '../context/lazy-results.js';

// A registered symbol, so that the ESM and CommonJS builds agree if a process loads both.
const APPS = Symbol.for('nest-keel.open-apps');

type Method = (this: never, ...args: never[]) => unknown;

/** The open apps of the process that share a class. */
export class OpenApps {
  readonly contexts = new Set<AmbientContext>();
  private readonly atStartUp: Enter = AsyncLocalStorage.snapshot();

  /** The tenant of whichever app is running this code. */
  get tenant(): string | undefined {
    for (const { tenant } of this.contexts) if (tenant !== undefined) return tenant;
    return undefined;
  }

  runAs<T>(tenant: string | undefined, work: () => T): T {
    const ambient = ownWork(tenant);
    const nested = [...this.contexts].reduce(
      (inner, context) => () => context.run(ambient, inner),
      work,
    );
    return nested();
  }

  /** For the start of something that lasts. It keeps nothing of the request that has started it. */
  runApart<T>(work: () => T): T {
    return this.atStartUp(() => this.runAs(undefined, work));
  }
}

/**
 * Makes an app one of those that a class's wrapper serves, and gives the way to leave.
 * @param wrap Called for the first app only.
 */
export function joinClass(
  prototype: object,
  context: AmbientContext,
  wrap: (apps: OpenApps) => void,
): () => void {
  const holder = prototype as { [APPS]?: OpenApps };
  if (!Object.hasOwn(holder, APPS)) {
    const first = new OpenApps();
    wrap(first);
    Object.defineProperty(holder, APPS, { value: first });
  }
  const { contexts } = holder[APPS] as OpenApps;
  contexts.add(context);
  return () => void contexts.delete(context);
}

/** Puts `around` in the place of a method. Gives false if there is no such method. */
export function wrapMethod<Args extends unknown[]>(
  owner: object,
  name: string,
  around: (call: (...args: Args) => unknown, args: Args, self: object) => unknown,
): boolean {
  const method = Reflect.get(owner, name) as Method | undefined;
  if (typeof method !== 'function') return false;
  function value(this: object, ...args: Args): unknown {
    return around((...given) => Reflect.apply(method as Method, this, given), args, this);
  }
  Object.defineProperty(owner, name, { value, writable: true, configurable: true });
  return true;
}

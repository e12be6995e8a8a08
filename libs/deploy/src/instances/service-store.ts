import { Logger } from '@nestjs/common';
import type { ServerPlan } from '../topology/server-plan.js';

export type ShutdownHook =
  'onModuleDestroy' | 'beforeApplicationShutdown' | 'onApplicationShutdown';

interface Slot {
  state: { instance: unknown } | { make: (view: ServiceStore) => unknown } | 'unbuilt' | 'making';
  /** How many of the server's own services, in their order, must outlive this one. */
  rank: number;
}

/** Gives a declared service, if the injector has built it yet. */
type FindBuilt = (name: string) => { readonly instance: unknown } | undefined;

interface Shared {
  readonly plan: ServerPlan;
  readonly findBuilt: FindBuilt;
  readonly slots: Map<string, Slot>;
  /** The lazy services, in the order that their factories returned. */
  readonly made: Slot[];
  /** The lazy services whose factories are running, outermost first. */
  readonly making: { name: string; slot: Slot }[];
}

/** What `ServiceRegistry` looks up. The injector builds the declared services. */
export class ServiceStore {
  /** @param user The lazy service whose factory was given this view. */
  private constructor(
    private readonly shared: Shared,
    private readonly user?: Slot,
  ) {}

  static of(plan: ServerPlan, findBuilt: FindBuilt): ServiceStore {
    const slots = new Map<string, Slot>();
    for (const { entry } of plan.remote) slots.set(entry.name, { state: 'unbuilt', rank: 0 });
    for (const [index, { entry }] of plan.local.entries()) {
      slots.set(entry.name, { state: 'unbuilt', rank: index + 1 });
    }
    return new ServiceStore({ plan, findBuilt, slots, made: [], making: [] });
  }

  has(name: string): boolean {
    return this.shared.slots.has(name);
  }

  names(): Iterable<string> {
    return this.shared.slots.keys();
  }

  /** Whether the build has the service, although this server does not. */
  isElsewhere(name: string): boolean {
    return this.shared.plan.catalog.has(name) && !this.has(name);
  }

  /** Takes a service that only a module of the app has asked for. */
  built(name: string, instance: unknown): void {
    this.shared.slots.set(name, { state: { instance }, rank: 0 });
  }

  add(name: string, instance: unknown): void {
    this.claim(name, { instance });
  }

  addLazy(name: string, make: (view: ServiceStore) => unknown): void {
    this.claim(name, { make });
  }

  get(name: string): unknown {
    const { slots, making, findBuilt } = this.shared;
    const slot = slots.get(name);
    if (slot?.state === 'unbuilt') slot.state = findBuilt(name) ?? 'unbuilt';
    if (!slot || slot.state === 'unbuilt') {
      throw new Error(`"${name}" is not built yet. Inject it, or use lazy() and get it later.`);
    }
    if (slot.state === 'making') {
      const cycle = [...making.map((each) => each.name), name].join(' → ');
      throw new Error(`These lazy services need each other: ${cycle}. Use lazy() for one.`);
    }
    const instance = 'make' in slot.state ? this.make(name, slot, slot.state) : slot.state.instance;
    const user = making.at(-1)?.slot ?? this.user;
    if (user) user.rank = Math.max(user.rank, slot.rank);
    return instance;
  }

  /** Calls a hook on the lazy services of one rank, the last made first. */
  async shutDown(rank: number, hook: ShutdownHook, signal?: string): Promise<void> {
    for (const { state } of this.shared.made.filter((slot) => slot.rank === rank).reverse()) {
      try {
        const instance = Object(await (state as { instance: unknown }).instance) as Partial<
          Record<ShutdownHook, (signal?: string) => unknown>
        >;
        await instance[hook]?.(signal);
      } catch (error) {
        new Logger('DeployModule').error(error);
      }
    }
  }

  private make(
    name: string,
    slot: Slot,
    recipe: { make: (view: ServiceStore) => unknown },
  ): unknown {
    const { making, made } = this.shared;
    slot.state = 'making';
    making.push({ name, slot });
    try {
      const instance = recipe.make(new ServiceStore(this.shared, slot));
      slot.state = { instance };
      made.push(slot);
      return instance;
    } catch (error) {
      slot.state = recipe;
      throw error;
    } finally {
      making.pop();
    }
  }

  private claim(name: string, state: Slot['state']): void {
    if (this.has(name) || this.isElsewhere(name)) {
      throw new Error(`There is a service "${name}" already. Choose another name.`);
    }
    this.shared.slots.set(name, { state, rank: 0 });
  }
}

import type { Caller, CallerContext } from '@keel/postgres';

/** One call, or one batch of calls, on its way through Prisma's engine. */
export interface Dispatch {
  /** What its statements have failed with, by code. Prisma's own errors keep no link to those. */
  readonly failures: Map<unknown, unknown>;
}

/** Tells the adapter which dispatch a statement belongs to. */
export class Dispatches {
  private readonly byCaller = new WeakMap<Caller, Dispatch>();

  constructor(private readonly context: CallerContext) {}

  get current(): Dispatch | undefined {
    return this.byCaller.get(this.context.current);
  }

  run<T>(dispatch: Dispatch, work: () => T): T {
    // A copy of the caller marks the work, since a storage of its own would slow every promise.
    const caller = { ...this.context.current };
    this.byCaller.set(caller, dispatch);
    return this.context.run(caller, work);
  }
}

import { isDeepStrictEqual } from 'node:util';
import { DbError } from '@keel/db-errors';
import { didYouMean } from '@keel/options';
import type { Binding } from '../pools/binding.js';
import type { Pools } from '../pools/pools.js';
import type { DbTarget } from '../targets/db-target.js';
import { readTarget } from '../targets/db-target.schema.js';
import { namedKey } from '../targets/keys.js';

/** The pools that have a name and no tenant. */
export class NamedPools {
  private readonly bindings = new Map<string, Binding>();

  constructor(
    private readonly pools: Pools,
    targets: ReadonlyMap<string, DbTarget>,
  ) {
    for (const [name, target] of targets) this.set(name, target);
  }

  set(name: string, input: DbTarget): void {
    const target = readTarget(`Pool ${JSON.stringify(name)}`, input);
    const old = this.bindings.get(name);
    if (isDeepStrictEqual(old?.target, target)) return;
    const owner = { key: namedKey(name), tenantId: undefined };
    this.bindings.set(name, this.pools.bind(target, owner));
    void old?.close();
  }

  get(name: string): DbTarget | undefined {
    return this.bindings.get(name)?.target;
  }

  *targets(): Iterable<[name: string, target: DbTarget]> {
    for (const [name, { target }] of this.bindings) yield [name, target];
  }

  remove(name: string): boolean {
    void this.bindings.get(name)?.close();
    return this.bindings.delete(name);
  }

  resolve(name: string): Binding {
    const binding = this.bindings.get(name);
    if (binding) return binding;
    const hint =
      didYouMean(name, [...this.bindings.keys()]) ??
      'Add it to the pools option, or call setNamedDsn().';
    throw new DbError('unknown-pool', `There is no pool named ${JSON.stringify(name)}. ${hint}`);
  }
}

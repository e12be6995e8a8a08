import { enhancersOf, injectionsOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import { unknownName } from '../yaml/unknown-name.js';
import { nameInToken } from './inject-service.decorator.js';
import type { CatalogEntry, ServiceCatalog } from './service-catalog.js';

/** Which services need which. It reports unknown ones and cycles as it is built. */
export class DependencyGraph {
  /** Every service, each after those that it depends on. */
  private readonly order = new Set<string>();
  private readonly dependencies = new Map<string, string[]>();
  /** What a service's guards and such inject. It must exist, but need not be built first. */
  private readonly companions = new Map<string, string[]>();
  private readonly namesByClass = new Map<unknown, string>();

  constructor(private readonly catalog: ServiceCatalog) {
    for (const { name, token } of catalog.values()) if (token) this.namesByClass.set(token, name);
    for (const entry of catalog.values()) this.link(entry);
    for (const name of catalog.keys()) this.visit(name, []);
  }

  /** `roots` and all that they need, in order of dependency. What is remote needs nothing here. */
  closure(roots: Iterable<string>, isRemote: (name: string) => boolean): string[] {
    const needed = new Set(roots);
    for (const name of needed) {
      if (isRemote(name)) continue;
      for (const links of [this.dependencies, this.companions]) {
        for (const other of links.get(name) ?? []) needed.add(other);
      }
    }
    return [...this.order].filter((name) => needed.has(name));
  }

  /** The services that inject one, or have it under `depends-on`. */
  dependentsOf(name: string): string[] {
    return [...this.dependencies].flatMap(([other, needed]) =>
      needed.includes(name) ? other : [],
    );
  }

  private link(entry: CatalogEntry): void {
    if (entry.external) return;
    const { name, implementation, contract, dependsOn, issues } = entry;
    for (const other of dependsOn.values()) {
      if (this.catalog.has(other)) continue;
      issues.at('depends-on').add(unknownName(other, 'a service', this.catalog.keys()));
    }
    if ((dependsOn.get(name) ?? name) !== name) {
      const message = 'A service cannot give its own name to another.';
      issues
        .at('depends-on')
        .add({ code: 'invalid', message, hint: 'Ask for it by another name.' });
    }
    const built = implementation && 'type' in implementation ? [implementation.type] : [];
    const enhancers = new Set([...built, ...(contract ? [contract] : [])].flatMap(enhancersOf));
    const injected = (types: Iterable<Type>): string[] =>
      [...types].flatMap((type) => this.injectedBy(type, entry));
    const declared = [...dependsOn.values()].filter((other) => this.catalog.has(other));
    this.dependencies.set(name, [...new Set([...declared, ...injected(built)])]);
    this.companions.set(name, injected(enhancers));
  }

  private injectedBy(type: Type, { dependsOn, issues }: CatalogEntry): string[] {
    return injectionsOf(type).flatMap(({ token, optional }) => {
      const name = nameInToken(token) ?? this.namesByClass.get(token);
      if (name === undefined || dependsOn.has(name)) return [];
      if (this.catalog.has(name)) return [name];
      const kind = `a service, but ${type.name} injects it`;
      if (!optional) issues.add(unknownName(name, kind, this.catalog.keys()));
      return [];
    });
  }

  private visit(name: string, trail: readonly string[]): void {
    if (this.order.has(name)) return;
    if (trail.includes(name)) {
      const cycle = [...trail.slice(trail.indexOf(name)), name].join(' → ');
      this.catalog.get(name)?.issues.add({
        code: 'cycle',
        message: `These services depend on each other: ${cycle}.`,
        hint: 'Move what they share into a third, or reach one through ServiceRegistry.lazy().',
      });
      return;
    }
    for (const other of this.dependencies.get(name) ?? []) this.visit(other, [...trail, name]);
    this.order.add(name);
  }
}

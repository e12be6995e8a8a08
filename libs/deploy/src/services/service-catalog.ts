import type { IssueCollector } from '@keel/options';
import { isSingleton } from '@keel/platform';
import type { Type } from '@nestjs/common';
import type { DeployOptionsSchema, ServiceFactory } from '../deploy.options.js';
import { poolTypeNamed, POOL_TYPES, type PoolType } from '../pools/pool-types.js';
import { joinWords } from '../routes/conventions.js';
import type { Placed, Sections } from '../yaml/sections.js';
import type { ExternalServiceDefinition, RouterDefinition } from '../yaml/service.schema.js';
import { unknownName } from '../yaml/unknown-name.js';
import { serviceOptionsOf } from './service.decorator.js';

export type Implementation =
  { readonly type: Type } | { readonly factory: ServiceFactory } | { readonly pool: PoolType };

/** One named service, from its class, its definitions or both. */
export interface CatalogEntry {
  readonly name: string;
  /** The class that has this name. It is the service's token, whatever implements it. */
  readonly token: Type | undefined;
  /** The class whose methods and decorators give the routes. */
  readonly contract: Type | undefined;
  readonly implementation: Implementation | undefined;
  readonly config: Record<string, unknown>;
  /** `depends-on`: the name that the code asks for, and the service that it gets. */
  readonly dependsOn: ReadonlyMap<string, string>;
  readonly router: Placed<RouterDefinition> | undefined;
  readonly external: Placed<ExternalServiceDefinition> | undefined;
  readonly issues: IssueCollector;
}

export type ServiceCatalog = ReadonlyMap<string, CatalogEntry>;

type Sources = Pick<DeployOptionsSchema, 'services' | 'factories'>;

export function buildCatalog(
  { services, factories }: Sources,
  sections: Sections,
  issues: IssueCollector,
): ServiceCatalog {
  const classes = classesByName(services, issues.at('services'));
  const names = new Set([classes, sections.services, sections.externals].flatMap(keysOf));
  const types = new Map<string, Implementation>([
    ...[...classes].map(([name, type]) => [name, { type }] as const),
    ...[...factories].map(([name, factory]) => [name, { factory }] as const),
  ]);
  const routers = routersByService(sections, names);

  const entryOf = (name: string): CatalogEntry => {
    const [token, own] = [classes.get(name), sections.services.get(name)];
    const external = sections.externals.get(name);
    const here = (external ?? own)?.issues ?? issues.at('services').at(name);
    const typeName = external?.definition.type ?? own?.definition.type;
    const pool = external ? undefined : poolTypeNamed(typeName);
    const implementation = types.get(typeName ?? name) ?? (pool && { pool });
    if (!implementation) {
      const kind = 'a class in "services" or a key of "factories"';
      const place = typeName === undefined ? here : here.at('type');
      place.add(unknownName(typeName ?? name, kind, [...types.keys(), ...POOL_TYPES]));
    }
    return {
      name,
      token,
      contract: token ?? classes.get(typeName ?? name),
      implementation,
      config: own?.definition.config ?? {},
      dependsOn: new Map(own?.definition['depends-on'].map(readDependency)),
      router: routers.get(name),
      external,
      issues: here,
    };
  };
  return new Map([...names].map((name) => [name, entryOf(name)]));
}

/** The service that a router's name stands for: `user-service` or `user-service-router`. */
export function serviceOfRouter(
  router: string,
  services: Pick<ReadonlySet<string>, 'has'>,
): string | undefined {
  return [router, router.replace(/-router$/, '')].find((name) => services.has(name));
}

function classesByName(services: readonly Type[], issues: IssueCollector): Map<string, Type> {
  const classes = new Map<string, Type>();
  for (const [index, type] of services.entries()) {
    const options = serviceOptionsOf(type);
    const name: unknown = options ? options.name : joinWords(type.name, '-');
    const report = (code: string, message: string, hint: string): void =>
      issues.at(index).add({ code, message: `${type.name} ${message}`, hint });
    if (typeof name !== 'string' || !/^[\w.-]+$/.test(name)) {
      report('invalid', 'has no usable name.', "Write @Service({ name: 'like-this' }).");
    } else if ((classes.get(name) ?? type) !== type) {
      report('duplicate', `is a second service named "${name}".`, 'Give each its own name.');
    } else {
      classes.set(name, type);
    }
    if (!isSingleton(type)) report('invalid', 'is not a singleton.', 'Remove its scope.');
  }
  return classes;
}

function routersByService(
  { services, externals, routers }: Sections,
  names: ReadonlySet<string>,
): Map<string, Placed<RouterDefinition>> {
  const found = new Map<string, Placed<RouterDefinition>>();
  for (const [name, { definition, issues }] of [...services, ...externals]) {
    const { router } = definition;
    if (router) found.set(name, { definition: router, issues: issues.at('router') });
  }
  for (const [key, router] of routers) {
    const name = serviceOfRouter(key, names);
    const earlier = name === undefined ? undefined : found.get(name);
    if (name === undefined) {
      router.issues.add(unknownName(key, 'a service', names));
    } else if (earlier) {
      const message = `"${name}" has a router already, at ${earlier.issues.path}.`;
      router.issues.add({ code: 'duplicate', message, hint: 'Merge the two.' });
    } else {
      found.set(name, router);
    }
  }
  return found;
}

/** `service`, or `asked-for:service`. */
function readDependency(text: string): [string, string] {
  const [asked = '', service = asked] = text.split(/:(.*)/, 2).map((part) => part.trim());
  return [asked, service];
}

function keysOf(map: ReadonlyMap<string, unknown>): string[] {
  return [...map.keys()];
}

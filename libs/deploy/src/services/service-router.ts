import type { InputSchema } from '@keel/api';
import { IssueCollector } from '@keel/options';
import { methodsOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import { resolveReferences } from '../routes/config-references.js';
import { conventionsWith, NO_CONVENTION, type Convention } from '../routes/conventions.js';
import { inputOf } from '../routes/method-input.js';
import { pathShape, PathTemplate } from '../routes/path-template.js';
import { HTTP_METHODS, isSafe, parseRouteSpec, type HttpMethod } from '../routes/route-spec.js';
import { routeDeclarationOf } from '../routes/route.decorator.js';
import type { Placed } from '../yaml/sections.js';
import type { CustomRouteDefinition, RouterSettings } from '../yaml/service.schema.js';
import type { SourcePositions } from '../yaml/source-positions.js';
import { unknownName } from '../yaml/unknown-name.js';
import { lastOf, layerMiddleware, layersOf, type Replacement } from './router-layers.js';
import type { CatalogEntry } from './service-catalog.js';
import { serviceOptionsOf } from './service.decorator.js';

/** How one method is served. */
export interface ServiceRoute {
  readonly method: string;
  readonly verb: HttpMethod;
  readonly path: PathTemplate;
  readonly input: InputSchema | undefined;
  readonly middlewares: readonly unknown[];
  readonly idempotent: boolean;
  readonly isInternal: boolean;
  readonly status: number | undefined;
}

/** How one service is served. */
export interface ServiceRouter {
  readonly service: string;
  readonly contract: Type;
  /** The class that runs in the contract's place, if `type` names one. */
  readonly swapped: Type | undefined;
  readonly middlewares: readonly unknown[];
  readonly routes: readonly ServiceRoute[];
  readonly replaced: readonly Replacement[];
}

export interface RoutingContext {
  /** What `${config.key}` is read from. */
  readonly config: () => unknown;
  readonly conventions: ReadonlyMap<string, ReadonlyMap<string, string>>;
  readonly overrides: ReadonlyMap<string, Placed<RouterSettings>>;
  readonly positions: SourcePositions;
}

/** Merges a service's convention, its decorators and its YAML, the later winning. */
export function resolveRouter(
  entry: CatalogEntry,
  contract: Type,
  context: RoutingContext,
): ServiceRouter {
  return new RouterResolver(entry, contract, context).resolve();
}

class RouterResolver {
  private readonly issues: IssueCollector;
  private readonly layers: readonly Placed<RouterSettings>[];
  /** The contract, and the class that runs in its place. */
  private readonly classes: readonly Type[];
  private readonly prefix: string;
  private readonly resource: string;
  private readonly convention: Convention;
  private readonly replaced: Replacement[] = [];

  constructor(
    private readonly entry: CatalogEntry,
    private readonly contract: Type,
    private readonly context: RoutingContext,
  ) {
    const { implementation } = entry;
    const layers = (this.layers = layersOf(entry.router, context.overrides));
    const own = serviceOptionsOf(contract);
    const resource = lastOf(layers, 'resource') ?? own?.resource;
    const convention = lastOf(layers, 'convention') ?? own?.convention;
    const built = implementation && 'type' in implementation ? implementation.type : contract;
    this.classes = [...new Set([contract, built])];
    this.issues = (entry.router ?? entry).issues;
    this.prefix = this.expand(lastOf(layers, 'path-prefix') ?? own?.prefix ?? '');
    this.resource = this.expand(resource ?? entry.name);
    this.convention =
      (resource ?? convention) === undefined ? NO_CONVENTION : this.conventionNamed(convention);
  }

  resolve(): ServiceRouter {
    const { contract, classes, layers, replaced } = this;
    this.checkMethodNames();
    const hidden = layers.flatMap(({ definition }) => definition.hidden);
    const methods = methodsOf(contract).filter((method) => !hidden.includes(method));
    const routes = methods.flatMap((method) => this.routeOf(method, method, this.issues) ?? []);
    const code = classes.flatMap((type) => serviceOptionsOf(type)?.middlewares ?? []);
    return {
      service: this.entry.name,
      contract,
      swapped: classes[1],
      middlewares: this.middlewareOf(undefined, code, layers),
      routes: [...routes, ...this.otherSpelling(methods, routes)],
      replaced,
    };
  }

  private checkMethodNames(): void {
    const methods = methodsOf(this.contract);
    for (const { definition, issues } of this.layers) {
      const lists = {
        hidden: definition.hidden,
        custom: definition.custom.map(({ name }) => name),
      };
      for (const [key, names] of Object.entries(lists)) {
        for (const [index, name] of names.entries()) {
          if (name === undefined) continue;
          const here = issues.at(key).at(index);
          if (!methods.includes(name)) {
            here.add(unknownName(name, `a method of ${this.contract.name}`, methods));
          } else if (names.indexOf(name) < index) {
            here.add({ code: 'duplicate', value: name, message: 'is listed twice.' });
          }
        }
      }
    }
  }

  /** `getByID` stands for `getById`, unless it is a helper that takes no DTO, or the route is taken. */
  private otherSpelling(
    methods: readonly string[],
    routes: readonly ServiceRoute[],
  ): ServiceRoute[] {
    const isFree = (name: string): boolean => !routes.some(({ method }) => method === name);
    if (!methods.includes('getByID') || !isFree('getByID')) return [];
    if (methodsOf(this.contract).includes('getById')) return [];
    const trial = new IssueCollector();
    const route = this.routeOf('getByID', 'getById', trial);
    const shapeOf = ({ verb, path }: ServiceRoute): string => `${verb} ${pathShape(String(path))}`;
    if (!route || trial.issues.length > 0) return [];
    return routes.map(shapeOf).includes(shapeOf(route)) ? [] : [route];
  }

  /** @param conventional The name under which the convention may have the method. */
  private routeOf(
    method: string,
    conventional: string,
    issues: IssueCollector,
  ): ServiceRoute | undefined {
    const { contract, classes, convention, layers } = this;
    const yaml = this.customOf(method);
    const declared = routeDeclarationOf(contract, method);
    if (!declared && yaml.length === 0 && !convention.routes.has(conventional)) return undefined;

    const refuse = (route: string, hint: string): void => {
      const message = `is not a route for ${contract.name}.${method}.`;
      issues.add({ code: 'invalid', value: route, message, hint });
    };
    const text =
      declared?.route ?? convention.routes.get(conventional) ?? convention.action(method);
    const spec = parseRouteSpec(text);
    if (!spec) {
      refuse(text, `Write "GET /path", with one of ${HTTP_METHODS.join(', ')}.`);
      return undefined;
    }

    const ownPath = this.expand(lastOf(yaml, 'path') ?? spec.path);
    const fullPath = `${this.prefix}/${ownPath.replaceAll('{resource}', () => this.resource)}`;
    const path = PathTemplate.parse(fullPath);
    if (!path) {
      const hint = 'A segment is plain text or one {parameter}, and no parameter comes twice.';
      refuse(fullPath.replace(/\/+/g, '/'), hint);
      return undefined;
    }

    const verb = lastOf(yaml, 'method') ?? spec.verb;
    const options = classes.flatMap((type) => routeDeclarationOf(type, method)?.options ?? []);
    const code = options.flatMap(({ middlewares = [] }) => middlewares);
    // Like a guard, `internal` is never taken away.
    const places = [
      ...options,
      ...classes.map(serviceOptionsOf),
      ...[...yaml, ...layers].map((each) => each.definition),
    ];
    return {
      method,
      verb,
      path,
      input: inputOf(contract, { method, verb, path }, issues),
      middlewares: this.middlewareOf(`${this.entry.name}.${method}`, code, yaml),
      idempotent: lastOf(yaml, 'idempotent') ?? declared?.options.idempotent ?? isSafe(verb),
      isInternal: places.some((each) => each?.internal),
      status: lastOf(yaml, 'status') ?? declared?.options.status,
    };
  }

  private customOf(method: string): Placed<CustomRouteDefinition>[] {
    return this.layers.flatMap(({ definition: { custom }, issues }) =>
      custom.flatMap((definition, index) =>
        definition.name === method ? { definition, issues: issues.at('custom').at(index) } : [],
      ),
    );
  }

  private middlewareOf(
    owner: string | undefined,
    code: readonly unknown[],
    layers: readonly Placed<RouterSettings | CustomRouteDefinition>[],
  ): unknown[] {
    const { references, replaced } = layerMiddleware(
      [...new Set(code)],
      layers,
      this.context.positions,
    );
    this.replaced.push(...replaced.map((each) => ({ ...each, owner })));
    return references;
  }

  private conventionNamed(name = 'rest'): Convention {
    const all = conventionsWith(this.context.conventions);
    if (!all.has(name)) this.issues.add(unknownName(name, 'a route convention', all.keys()));
    return all.get(name) ?? NO_CONVENTION;
  }

  private expand(text: string): string {
    return resolveReferences(text, this.context.config, this.issues);
  }
}

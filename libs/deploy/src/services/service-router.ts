import type { InputSchema } from '@keel/api';
import type { IssueCollector } from '@keel/options';
import { methodsOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import type { MiddlewareReference } from 'nest-keel/middleware';
import { resolveReferences } from '../routes/config-references.js';
import { actionRoute, REST_CONVENTION } from '../routes/conventions.js';
import { inputOf } from '../routes/method-input.js';
import { PathTemplate } from '../routes/path-template.js';
import { HTTP_METHODS, parseRouteSpec, type HttpMethod } from '../routes/route-spec.js';
import { routeDeclarationOf } from '../routes/route.decorator.js';
import type { CustomRouteDefinition } from '../yaml/service.schema.js';
import { unknownName } from '../yaml/unknown-name.js';
import type { CatalogEntry } from './service-catalog.js';
import { serviceOptionsOf } from './service.decorator.js';

/** How one method is served. */
export interface ServiceRoute {
  readonly method: string;
  readonly verb: HttpMethod;
  readonly path: PathTemplate;
  readonly input: InputSchema | undefined;
  readonly middlewares: readonly MiddlewareReference[];
  readonly idempotent: boolean;
  readonly status: number | undefined;
}

/** How one service is served. */
export interface ServiceRouter {
  readonly service: string;
  readonly contract: Type;
  readonly middlewares: readonly MiddlewareReference[];
  readonly routes: readonly ServiceRoute[];
}

export interface RoutingContext {
  /** What `${config.key}` is read from. */
  readonly config: () => unknown;
  readonly conventions: ReadonlyMap<string, ReadonlyMap<string, string>>;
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
  private readonly prefix: string;
  private readonly resource: string;
  private readonly convention: ReadonlyMap<string, string>;

  constructor(
    private readonly entry: CatalogEntry,
    private readonly contract: Type,
    private readonly context: RoutingContext,
  ) {
    const [own, yaml] = [serviceOptionsOf(contract), entry.router?.definition];
    const resource = yaml?.resource ?? own?.resource;
    const convention = yaml?.convention ?? own?.convention;
    this.issues = (entry.router ?? entry).issues;
    this.prefix = this.expand(yaml?.['path-prefix'] ?? own?.prefix ?? '');
    this.resource = this.expand(resource ?? entry.name);
    this.convention =
      (resource ?? convention) === undefined ? new Map() : this.conventionNamed(convention);
  }

  resolve(): ServiceRouter {
    const { contract, entry, issues } = this;
    const { hidden = [], custom = [], middlewares } = entry.router?.definition ?? {};
    const methods = methodsOf(contract);
    for (const [key, names] of Object.entries({ hidden, custom: custom.map(({ name }) => name) })) {
      for (const [index, name] of names.entries()) {
        if (name === undefined) continue;
        const here = issues.at(key).at(index);
        if (!methods.includes(name)) {
          here.add(unknownName(name, `a method of ${contract.name}`, methods));
        } else if (names.indexOf(name) < index) {
          here.add({ code: 'duplicate', value: name, message: 'is listed twice.' });
        }
      }
    }
    const overrides = new Map(custom.map((route) => [route.name, route]));
    return {
      service: entry.name,
      contract,
      middlewares: middlewares ?? serviceOptionsOf(contract)?.middlewares ?? [],
      routes: methods
        .filter((method) => !hidden.includes(method))
        .flatMap((method) => this.routeOf(method, overrides.get(method)) ?? []),
    };
  }

  private routeOf(method: string, yaml?: CustomRouteDefinition): ServiceRoute | undefined {
    const declared = routeDeclarationOf(this.contract, method);
    if (!declared && !yaml && !this.convention.has(method)) return undefined;

    const text = declared?.route ?? this.convention.get(method) ?? actionRoute(method);
    const spec = parseRouteSpec(text);
    if (!spec) {
      this.refuse(method, text, `Write "GET /path", with one of ${HTTP_METHODS.join(', ')}.`);
      return undefined;
    }

    const ownPath = this.expand(yaml?.path ?? spec.path);
    const fullPath = `${this.prefix}/${ownPath.replaceAll('{resource}', () => this.resource)}`;
    const path = PathTemplate.parse(fullPath);
    if (!path) {
      const hint = 'A segment is plain text or one {parameter}, and no parameter comes twice.';
      this.refuse(method, fullPath.replace(/\/+/g, '/'), hint);
      return undefined;
    }

    const verb = yaml?.method ?? spec.verb;
    const options = declared?.options;
    return {
      method,
      verb,
      path,
      input: inputOf(this.contract, { method, verb, path }, this.issues),
      middlewares: yaml?.middlewares ?? options?.middlewares ?? [],
      idempotent: yaml?.idempotent ?? options?.idempotent ?? verb === 'GET',
      status: yaml?.status ?? options?.status,
    };
  }

  private refuse(method: string, route: string, hint: string): void {
    const message = `is not a route for ${this.contract.name}.${method}.`;
    this.issues.add({ code: 'invalid', value: route, message, hint });
  }

  private conventionNamed(name = 'rest'): ReadonlyMap<string, string> {
    const all = new Map([
      ['rest', new Map(Object.entries(REST_CONVENTION))],
      ...this.context.conventions,
    ]);
    if (!all.has(name)) this.issues.add(unknownName(name, 'a route convention', all.keys()));
    return all.get(name) ?? new Map();
  }

  private expand(text: string): string {
    return resolveReferences(text, this.context.config, this.issues);
  }
}

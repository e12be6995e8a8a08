import { RequestMethod, VERSION_NEUTRAL, VersioningType, type Type } from '@nestjs/common';
import { MetadataScanner, ApplicationConfig, type ModulesContainer } from '@nestjs/core';
import * as routePaths from '@nestjs/core/router/route-path-factory.js';
import { pathToRegexp } from 'path-to-regexp';
import type {
  DeclaredRoute,
  HandlerFunction,
  RouteHandler,
  Version,
} from '../routes/route-handler.js';
import { relyOn } from '../versions/reliance.js';
import { KEYS, MODULE_PATH } from './metadata-keys.js';

// In a variable because Nest 11 has no such file, and no setting that would lead to it.
const SPECIFICITY_SORTER = '@nestjs/core/router/route-specificity-sorter.js';

interface SorterModule {
  RouteSpecificitySorter: { sort(routes: DeclaredRoute[]): DeclaredRoute[] };
}

export interface DiscoveredHandler extends RouteHandler {
  /** The path that RouterModule gave the controller's module. */
  readonly modulePath: string | undefined;
}

/** Every route handler, in the order that Nest registers them. */
export function discoverHandlers(modules: ModulesContainer): DiscoveredHandler[] {
  const scanner = new MetadataScanner();
  return [...modules.values()].flatMap(({ metatype, controllers }) => {
    const modulePath = (metadata(MODULE_PATH + modules.applicationId, metatype) ??
      metadata(MODULE_PATH, metatype)) as string | undefined;
    return [...controllers.values()].flatMap((wrapper) => {
      const controller = wrapper.metatype as Type;
      const methods = controller.prototype as Record<string, HandlerFunction>;
      return scanner.getAllMethodNames(methods).flatMap((method) => {
        const handler = methods[method];
        if (!handler || metadata(KEYS.path, handler) === undefined) return [];
        return [{ controller, handler, name: `${controller.name}.${method}`, modulePath }];
      });
    });
  });
}

/** The routes of the handlers, in the order that Nest gives them to the adapter. */
export async function declaredRoutes(
  handlers: readonly DiscoveredHandler[],
  config: ApplicationConfig,
  normalizePath: (path: string) => string = (path) => path,
): Promise<DeclaredRoute[]> {
  checkPathFactory();
  const factory = new routePaths.RoutePathFactory(config);
  const declared = byController(handlers).flatMap((group) =>
    pathsOf(group[0].controller).flatMap((ctrlPath) =>
      group.flatMap((target) => routesOf(target, ctrlPath, factory, config)),
    ),
  );
  const routes = declared.map((route) => ({ ...route, path: normalizePath(route.path) }));
  const strategy = (config as Partial<ApplicationConfig>).getRouteResolutionStrategy?.();
  if (strategy !== 'specificity') return routes;
  const loaded = (await import(SPECIFICITY_SORTER).catch(() => ({}))) as SorterModule;
  let sorted: DeclaredRoute[] = [];
  relyOn('@nestjs/core', 'it sorts routes by specificity in another way', () => {
    sorted = loaded.RouteSpecificitySorter.sort(routes);
    return sorted.length === routes.length;
  });
  return sorted;
}

function checkPathFactory(): void {
  relyOn('@nestjs/core', 'it puts the paths of routes together in another way', () => {
    const paths = new routePaths.RoutePathFactory(new ApplicationConfig()).create({
      globalPrefix: '/a',
      versioningOptions: { type: VersioningType.URI },
      methodVersion: '1',
      modulePath: '/b',
      ctrlPath: '/c',
      methodPath: '/d',
    });
    return paths.join() === '/a/v1/b/c/d';
  });
}

function routesOf(
  target: DiscoveredHandler,
  ctrlPath: string,
  factory: routePaths.RoutePathFactory,
  config: ApplicationConfig,
): DeclaredRoute[] {
  const { controller, handler, modulePath } = target;
  const requestMethod = metadata(KEYS.method, handler) as RequestMethod;
  const versioningOptions = config.getVersioning();
  const own = metadata(KEYS.version, handler) ?? metadata(KEYS.version, controller);
  const version = (own ?? versioningOptions?.defaultVersion) as Version | undefined;
  const isFiltered = versioningOptions && versioningOptions.type !== VersioningType.URI;
  const prefix = config.getGlobalPrefix();
  const shared: Parameters<routePaths.RoutePathFactory['create']>[0] = {
    ctrlPath,
    modulePath,
    versioningOptions,
    methodVersion: version,
    globalPrefix: prefix && withLeadingSlash(prefix),
  };
  const hosts = hostsOf(controller);
  return pathsOf(handler)
    .flatMap((methodPath) => factory.create({ ...shared, methodPath }, requestMethod))
    .map((path) => ({
      target,
      method: RequestMethod[requestMethod],
      path,
      hosts,
      version: isFiltered && version !== VERSION_NEUTRAL ? version : undefined,
    }));
}

type Group = [DiscoveredHandler, ...DiscoveredHandler[]];

function byController(handlers: readonly DiscoveredHandler[]): Group[] {
  const groups: Group[] = [];
  for (const handler of handlers) {
    const last = groups.at(-1);
    const continues =
      last?.[0].controller === handler.controller && last[0].modulePath === handler.modulePath;
    if (continues) last.push(handler);
    else groups.push([handler]);
  }
  return groups;
}

function pathsOf(owner: object): string[] {
  return [metadata(KEYS.path, owner) as string | string[]].flat().map(withLeadingSlash);
}

function hostsOf(controller: Type): RegExp[] | undefined {
  const hosts = metadata(KEYS.host, controller) as
    string | RegExp | (string | RegExp)[] | undefined;
  if (!hosts) return undefined;
  return [hosts]
    .flat()
    .map((host) => (typeof host === 'string' ? pathToRegexp(host).regexp : host));
}

function withLeadingSlash(path: string): string {
  return path === '' || path.startsWith('/') || path.startsWith('{/') ? path : `/${path}`;
}

function metadata(key: string, owner: object): unknown {
  return Reflect.getMetadata(key, owner);
}

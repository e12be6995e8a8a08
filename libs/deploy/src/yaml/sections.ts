import { configOrigin, IssueCollector, readerOf } from '@keel/options';
import {
  DeploymentDefinition,
  type AppDefinition,
  type ServerDefinition,
} from './deployment.schema.js';
import {
  ExternalServiceDefinition,
  MiddlewareDefinition,
  RouterDefinition,
  RouterSettings,
  ServiceDefinition,
} from './service.schema.js';
import { MiddlewaresOption, readBlock, readBlocks } from './yaml-options.js';

const readMiddlewares = readerOf(MiddlewaresOption());

/** A definition, with the place where its problems are reported. */
export interface Placed<T> {
  readonly definition: T;
  readonly issues: IssueCollector;
}

export interface DeclaredServer extends Placed<ServerDefinition> {
  /** `deployment.server` */
  readonly name: string;
  readonly apps: readonly Placed<AppDefinition>[];
}

export interface DeclaredDeployment extends Placed<DeploymentDefinition> {
  readonly servers: readonly DeclaredServer[];
}

/** The sections of a configuration that say what runs where. */
export interface Sections {
  /** The middleware for every route of every server. */
  readonly use: Placed<readonly unknown[]>;
  readonly overrides: ReadonlyMap<string, Placed<RouterSettings>>;
  readonly middleware: ReadonlyMap<string, Placed<MiddlewareDefinition>>;
  readonly services: ReadonlyMap<string, Placed<ServiceDefinition>>;
  readonly routers: ReadonlyMap<string, Placed<RouterDefinition>>;
  readonly externals: ReadonlyMap<string, Placed<ExternalServiceDefinition>>;
  readonly deployments: readonly DeclaredDeployment[];
  /** What `loadConfig` chose. */
  readonly chosen: { deployment: DeclaredDeployment; server: DeclaredServer } | undefined;
}

export function readSections(config: Record<string, unknown>, issues: IssueCollector): Sections {
  const { server: choice, sections = [] } = configOrigin(config);
  // A setting of the app's own may have the name of a section that is not there.
  const written = (key: string): unknown => (sections.includes(key) ? config[key] : undefined);
  const section = <T extends object>(schema: new () => T, key: string): Map<string, Placed<T>> =>
    placed(readBlocks(schema, written(key), issues.at(key)), issues.at(key));
  const use = readMiddlewares(written('middlewares') ?? [], issues.at('middlewares')) as unknown[];

  const deployments = Object.entries(config.deployments ?? {}).map(([name, block]) => {
    const here = issues.at('deployments').at(name);
    // The others may hold variables that only their own machines set.
    const shapeIssues = !choice || name === choice.deployment ? here : new IssueCollector();
    return declareDeployment(name, readBlock(DeploymentDefinition, block, shapeIssues), here);
  });
  const chosenName = choice && `${choice.deployment}.${choice.server}`;
  const chosen = deployments
    .flatMap((deployment) => deployment.servers.map((server) => ({ deployment, server })))
    .find(({ server }) => server.name === chosenName);

  return {
    use: { definition: use, issues: issues.at('middlewares') },
    overrides: section(RouterSettings, 'router-overrides'),
    middleware: section(MiddlewareDefinition, 'middleware-definitions'),
    services: section(ServiceDefinition, 'service-definitions'),
    routers: section(RouterDefinition, 'router-definitions'),
    externals: section(ExternalServiceDefinition, 'external-service-definitions'),
    deployments,
    chosen,
  };
}

function declareDeployment(
  name: string,
  definition: DeploymentDefinition,
  issues: IssueCollector,
): DeclaredDeployment {
  const servers = [...placed(definition.servers, issues.at('servers'))].map(([key, server]) => ({
    ...server,
    name: `${name}.${key}`,
    apps: appsOf(server),
  }));
  return { definition, issues, servers };
}

function appsOf(server: Placed<ServerDefinition>): Placed<AppDefinition>[] {
  const { definition: own, issues } = server;
  const apps = own.apps.map((definition, at) => ({ definition, issues: issues.at('apps').at(at) }));
  const contents = [
    own['published-services'],
    own.routers,
    own['reverse-proxies'],
    own['mount-static'],
    own['mount-spa'],
  ];
  const isApp = own.addr ?? own.tls ?? (apps.length === 0 || contents.flat().length > 0);
  return isApp ? [server, ...apps] : apps;
}

function placed<T>(blocks: ReadonlyMap<string, T>, issues: IssueCollector): Map<string, Placed<T>> {
  return new Map(
    [...blocks].map(([name, definition]) => [name, { definition, issues: issues.at(name) }]),
  );
}

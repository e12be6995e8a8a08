import { configOrigin, IssueCollector } from '@keel/options';
import {
  DeploymentDefinition,
  type AppDefinition,
  type ServerDefinition,
} from './deployment.schema.js';
import {
  ExternalServiceDefinition,
  MiddlewareDefinition,
  RouterDefinition,
  ServiceDefinition,
} from './service.schema.js';
import { readBlock, readBlocks } from './yaml-options.js';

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
  readonly middleware: ReadonlyMap<string, Placed<MiddlewareDefinition>>;
  readonly services: ReadonlyMap<string, Placed<ServiceDefinition>>;
  readonly routers: ReadonlyMap<string, Placed<RouterDefinition>>;
  readonly externals: ReadonlyMap<string, Placed<ExternalServiceDefinition>>;
  readonly deployments: readonly DeclaredDeployment[];
  /** What `loadConfig` chose. */
  readonly chosen: { deployment: DeclaredDeployment; server: DeclaredServer } | undefined;
}

export function readSections(config: Record<string, unknown>, issues: IssueCollector): Sections {
  const section = <T extends object>(schema: new () => T, key: string): Map<string, Placed<T>> =>
    placed(readBlocks(schema, config[key], issues.at(key)), issues.at(key));

  const choice = configOrigin(config).server;
  const deployments = Object.entries(config.deployments ?? {}).map(([name, block]) => {
    const here = issues.at('deployments').at(name);
    // The others may hold variables that only their own machines set.
    const shapeIssues = name === choice?.deployment ? here : new IssueCollector();
    return declareDeployment(name, readBlock(DeploymentDefinition, block, shapeIssues), here);
  });
  const chosenName = choice && `${choice.deployment}.${choice.server}`;
  const chosen = deployments
    .flatMap((deployment) => deployment.servers.map((server) => ({ deployment, server })))
    .find(({ server }) => server.name === chosenName);

  return {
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

import { IssueCollector } from '@keel/options';
import type { DeployOptionsSchema } from '../deploy.options.js';
import { DependencyGraph } from '../services/dependency-graph.js';
import { buildCatalog, type ServiceCatalog } from '../services/service-catalog.js';
import { resolveRouter, type ServiceRouter } from '../services/service-router.js';
import type { LoadedConfig } from '../yaml/config-source.js';
import {
  readSections,
  type DeclaredDeployment,
  type DeclaredServer,
  type Sections,
} from '../yaml/sections.js';
import { SourcePositions } from '../yaml/source-positions.js';
import {
  checkAddresses,
  checkDuplicateRoutes,
  checkInternalRoutes,
  checkServiceNames,
  namedRoutesOf,
} from './deployment-checks.js';
import { plainRoutersOf, planListeners, readNamedFile, servicesOf } from './listener-plan.js';
import { externalTarget, peerTarget, type RemoteTarget } from './remote-target.js';
import type { CallingService, LocalService, RemoteService, ServerPlan } from './server-plan.js';

/**
 * Decides what the chosen server builds, serves and calls.
 * @throws ConfigError with every problem of its deployment.
 */
export function planServer(options: DeployOptionsSchema, config: LoadedConfig): ServerPlan {
  const issues = new IssueCollector();
  const positions = new SourcePositions(config.values);
  const sections = readSections(config.values, issues);
  const catalog = buildCatalog(options, sections, issues);
  const graph = new DependencyGraph(catalog);
  checkServiceNames(sections.deployments, catalog);
  if (!sections.chosen) {
    issues.at('deployments').add({
      code: 'missing',
      message: 'The configuration has no server to run.',
      hint: 'Add one under "deployments", and pass YAML files or the result of loadConfig().',
    });
    throw positions.errorOf(issues);
  }
  const context = { options, config, sections, catalog, graph, positions };
  const plan = new ServerPlanner(
    context,
    sections.chosen.deployment,
    sections.chosen.server,
  ).plan();
  positions.throwIfAny(issues);
  return plan;
}

interface Context {
  readonly options: DeployOptionsSchema;
  readonly config: LoadedConfig;
  readonly sections: Sections;
  readonly catalog: ServiceCatalog;
  readonly graph: DependencyGraph;
  readonly positions: SourcePositions;
}

class ServerPlanner {
  /** The server of each published service: this one if it can be, or else the first. */
  private readonly hosts = new Map<string, DeclaredServer>();
  private readonly routers = new Map<string, ServiceRouter>();
  private readonly targets = new Map<string, RemoteTarget | undefined>();

  constructor(
    private readonly context: Context,
    private readonly deployment: DeclaredDeployment,
    private readonly server: DeclaredServer,
  ) {
    for (const each of [...deployment.servers.toReversed(), server]) {
      for (const name of this.publishedBy(each)) this.hosts.set(name, each);
    }
    this.resolveRouters();
    this.resolveTargets();
  }

  plan(): ServerPlan {
    const { catalog, positions, sections, config } = this.context;
    const { deployment, server } = this;
    const sources = config.values['middleware-definitions'] as Record<string, unknown>;
    this.checkDeployment();
    return {
      name: server.name,
      local: this.localServices(),
      remote: this.remoteServices(),
      catalog,
      elsewhere: new Set([...catalog.keys()].filter(this.remoteTestOf(server))),
      callersOf: (service) => this.callersOf(service),
      hasPeers: deployment.servers.length > 1,
      listeners: planListeners(server, catalog, positions),
      claimedRouters: deployment.servers
        .flatMap(({ apps }) => apps.flatMap((app) => plainRoutersOf(app, catalog)))
        .map(({ definition }) => definition),
      calls: deployment.definition.calls,
      middleware: new Map(
        [...sections.middleware].map(
          ([
            name,
            {
              definition: { type, config },
            },
          ]) => [name, { type, config, source: sources[name] }],
        ),
      ),
      use: [
        ...positions.placeAll(sections.use.definition, sections.use.issues),
        ...positions.placeAll(server.definition.middlewares, server.issues.at('middlewares')),
      ],
      issues: server.issues,
      positions,
    };
  }

  private resolveRouters(): void {
    const { catalog, sections, config, options, positions } = this.context;
    const everyServer = sections.deployments.flatMap(({ servers }) => servers);
    const published = new Set(everyServer.flatMap((server) => this.publishedBy(server)));
    for (const entry of catalog.values()) {
      const { name, contract, external, issues } = entry;
      if (!published.has(name) && !external) continue;
      if (external && this.hosts.has(name)) {
        const message = `"${name}" is external, and this deployment publishes it too.`;
        issues.add({ code: 'conflict', message, hint: 'Keep one of the two.' });
      }
      if (contract) {
        const host = this.hosts.get(name) ?? this.server;
        const values = (): unknown =>
          host === this.server ? config.values : config.valuesOn(host.name);
        const routing = {
          config: values,
          conventions: options.conventions,
          overrides: sections.overrides,
          positions,
        };
        this.routers.set(name, resolveRouter(entry, contract, routing));
      } else if (entry.implementation) {
        const message = `"${name}" is called over HTTP, but a factory has no routes.`;
        issues.add({ code: 'invalid', message, hint: 'Add a @Service() class of that name.' });
      }
    }
  }

  private resolveTargets(): void {
    const { catalog, positions } = this.context;
    const { definition, issues } = this.deployment;
    const settings = definition.calls;
    const ca = readNamedFile(settings['ca-file'], issues.at('calls').at('ca-file'), positions);
    for (const [name, server] of this.hosts) {
      const app = server.apps.find((each) => servicesOf(each, catalog).includes(name));
      this.targets.set(name, app && peerTarget(server, app, { settings, ca }, positions));
    }
    for (const { name, external } of catalog.values()) {
      if (external) this.targets.set(name, externalTarget(external, positions));
    }
  }

  /** Checks every server, so that the first one to start shows what would stop the others. */
  private checkDeployment(): void {
    const unreachable = new Map<DeclaredServer, string>();
    for (const server of this.deployment.servers) {
      checkAddresses(server);
      const routers = this.publishedBy(server).flatMap((name) => this.routers.get(name) ?? []);
      checkDuplicateRoutes(routers.flatMap(namedRoutesOf), server.issues);
      checkInternalRoutes(routers, this.deployment);
      const isRemote = this.remoteTestOf(server);
      for (const name of this.neededBy(server).filter(isRemote)) {
        const host = this.hosts.get(name);
        if (!host || this.targets.get(name)) continue;
        unreachable.set(host, `${server.name} calls "${name}" here, but has no URL for it.`);
      }
    }
    for (const [host, message] of unreachable) {
      const hint = 'Add a base-url such as "http://users", with a port if that of "addr" is 0.';
      host.issues.at('base-url').add({ code: 'missing', message, hint });
    }
  }

  private localServices(): LocalService[] {
    const isRemote = this.remoteTestOf(this.server);
    return this.neededBy(this.server).flatMap((name) => {
      const entry = this.context.catalog.get(name);
      if (!entry?.implementation || isRemote(name)) return [];
      const { implementation } = entry;
      return {
        entry,
        implementation,
        router: this.routers.get(name),
        isServed: this.hosts.has(name),
      };
    });
  }

  /** All that can be reached, needed or not: the app's own providers may inject any of them. */
  private remoteServices(): RemoteService[] {
    const isRemote = this.remoteTestOf(this.server);
    return [...this.context.catalog.values()].flatMap((entry) => {
      const [router, target] = [this.routers.get(entry.name), this.targets.get(entry.name)];
      return router && target && isRemote(entry.name) ? { entry, router, target } : [];
    });
  }

  private callersOf(service: string): CallingService[] {
    const { catalog, graph } = this.context;
    const built = new Set(this.deployment.servers.flatMap((server) => this.neededBy(server)));
    return graph.dependentsOf(service).flatMap((name) => {
      const entry = catalog.get(name);
      if (!built.has(name) || !entry?.implementation || !('type' in entry.implementation))
        return [];
      return { entry, type: entry.implementation.type, router: this.routers.get(name) };
    });
  }

  private neededBy(server: DeclaredServer): string[] {
    // Any provider may inject TenantDb or @InjectDb(), so every server has the pools.
    const pools = [...this.context.catalog.values()].flatMap(({ name, implementation = {} }) =>
      'pool' in implementation ? name : [],
    );
    const roots = [
      ...pools,
      ...this.publishedBy(server),
      ...server.definition['required-services'],
    ];
    return this.context.graph.closure(roots, this.remoteTestOf(server));
  }

  private remoteTestOf(server: DeclaredServer): (name: string) => boolean {
    const own = new Set(this.publishedBy(server));
    return (name) =>
      this.context.catalog.get(name)?.external !== undefined ||
      (this.hosts.has(name) && !own.has(name));
  }

  private publishedBy({ apps }: DeclaredServer): string[] {
    return [...new Set(apps.flatMap((app) => servicesOf(app, this.context.catalog)))];
  }
}

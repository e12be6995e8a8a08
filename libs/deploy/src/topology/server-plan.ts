import type { IssueCollector } from '@keel/options';
import type { Type } from '@nestjs/common';
import type { CatalogEntry, Implementation } from '../services/service-catalog.js';
import type { ServiceRouter } from '../services/service-router.js';
import type { CallSettings, MiddlewareDefinition } from '../yaml/service.schema.js';
import type { SourcePositions } from '../yaml/source-positions.js';
import type { ListenerPlan } from './listener-plan.js';
import type { RemoteTarget } from './remote-target.js';

export const SERVER_PLAN = Symbol('server plan');

/** A service that this server builds. */
export interface LocalService {
  readonly entry: CatalogEntry;
  readonly implementation: Implementation;
  /** Set if any deployment publishes it, and so its callers go through its routes. */
  readonly router: ServiceRouter | undefined;
  /** Whether this server publishes it. */
  readonly isServed: boolean;
}

/** A service that this server calls over HTTP. */
export interface RemoteService {
  readonly entry: CatalogEntry;
  readonly router: ServiceRouter;
  readonly target: RemoteTarget;
}

/** A service of any server that injects another. */
export interface CallingService {
  readonly entry: CatalogEntry;
  readonly type: Type;
  readonly router: ServiceRouter | undefined;
}

/** All that one server does, decided before anything is built. */
export interface ServerPlan {
  /** `deployment.server` */
  readonly name: string;
  /** Each comes after those that it depends on. */
  readonly local: readonly LocalService[];
  readonly remote: readonly RemoteService[];
  /** Every service of the build. */
  readonly catalog: ReadonlyMap<string, CatalogEntry>;
  /** The services that only other servers of the deployment publish. */
  readonly elsewhere: ReadonlySet<string>;
  readonly callersOf: (service: string) => CallingService[];
  /** Whether the deployment has other servers. */
  readonly hasPeers: boolean;
  readonly listeners: readonly ListenerPlan[];
  /** The plain controllers and modules that any app of the deployment names. */
  readonly claimedRouters: readonly string[];
  readonly calls: CallSettings;
  readonly middleware: ReadonlyMap<string, MiddlewareDefinition & { readonly source: unknown }>;
  /** The references for every route: the whole app's, and then this server's. */
  readonly use: readonly unknown[];
  /** For the checks that must wait until Nest has found the app's own controllers. */
  readonly issues: IssueCollector;
  readonly positions: SourcePositions;
}

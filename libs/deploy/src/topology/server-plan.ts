import type { IssueCollector } from '@keel/options';
import type { CatalogEntry, Implementation } from '../services/service-catalog.js';
import type { ServiceRouter } from '../services/service-router.js';
import type { Sections } from '../yaml/sections.js';
import type { CallSettings } from '../yaml/service.schema.js';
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

/** All that one server does, decided before anything is built. */
export interface ServerPlan {
  /** `deployment.server` */
  readonly name: string;
  /** Each comes after those that it depends on. */
  readonly local: readonly LocalService[];
  readonly remote: readonly RemoteService[];
  /** Every service of the build. */
  readonly catalog: ReadonlyMap<string, CatalogEntry>;
  readonly listeners: readonly ListenerPlan[];
  /** The plain controllers and modules that any app of the deployment names. */
  readonly claimedRouters: readonly string[];
  readonly calls: CallSettings;
  readonly middleware: Sections['middleware'];
  /** For the checks that must wait until Nest has found the app's own controllers. */
  readonly issues: IssueCollector;
  readonly positions: SourcePositions;
}

import type { OutgoingHttpHeaders } from 'node:http';
import { declaredRoutes, methodOf, type DeclaredRoute } from '@keel/platform';
import {
  Inject,
  Injectable,
  VersioningType,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { describeController } from '../controllers/service-controller.js';
import { PathTemplate } from '../routes/path-template.js';
import { serviceFacade } from '../services/service-facade.js';
import { SERVER_PLAN, type RemoteService, type ServerPlan } from '../topology/server-plan.js';
import { CALL_MEDIA_TYPE } from '../wire/protocol.js';
import { CallBoundary } from './call-boundary.js';
import { ForwardedHeaders, forwardedNames } from './forwarded-headers.js';
import { HttpTransport } from './http-transport.js';
import { Peers } from './peers.js';
import { RemoteMethod } from './remote-method.js';

/** Calls the services of other processes. */
@Injectable()
export class RemoteCaller implements OnModuleInit, OnApplicationShutdown {
  /** Where the deployment's other servers serve their services. */
  readonly peerPaths: string[] = [];
  private readonly transports: HttpTransport[] = [];
  private readonly methods = new Map<RemoteService, RemoteMethod[]>();

  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    @Inject(CallBoundary) private readonly boundary: CallBoundary,
    private readonly forwarded: ForwardedHeaders,
    private readonly peers: Peers,
    private readonly config: ApplicationConfig,
  ) {}

  facade(service: RemoteService): object {
    const { settings, forwardsCredentials, server } = service.target;
    const parts = {
      transport: new HttpTransport(service.target),
      forwarded: this.forwarded.source(forwardedNames(settings, forwardsCredentials), settings),
      introduce: server === undefined ? undefined : this.peers.introduction(),
      errors: this.boundary.errors,
    };
    const methods: RemoteMethod[] = [];
    this.transports.push(parts.transport);
    this.methods.set(service, methods);
    return serviceFacade(service.router, (route) => {
      const method = new RemoteMethod(service, route, parts);
      methods.push(method);
      return (argument) => method.call(argument);
    });
  }

  /** A peer is the same build, so it has this app's global prefix and versioning. */
  async onModuleInit(): Promise<void> {
    for (const service of this.plan.remote) {
      if (service.target.server === undefined) continue;
      const controller = describeController(service.router, service.router.routes);
      for (const method of this.methods.get(service) ?? []) {
        const name = method.route.method;
        const target = {
          controller,
          handler: methodOf(controller, name),
          name,
          modulePath: undefined,
        };
        const served = (await declaredRoutes([target], this.config)).at(-1);
        const path = served && PathTemplate.parse(served.path);
        if (!path) continue;
        method.relocate(path, this.versionHeaders(served));
        this.peerPaths.push(served.path);
      }
    }
  }

  onApplicationShutdown(): void {
    for (const transport of this.transports) transport.close();
  }

  private versionHeaders(route: DeclaredRoute): OutgoingHttpHeaders {
    const versioning = this.config.getVersioning();
    const version = [route.version].flat().findLast((each) => typeof each === 'string');
    if (version === undefined) return {};
    if (versioning?.type === VersioningType.HEADER) return { [versioning.header]: version };
    if (versioning?.type !== VersioningType.MEDIA_TYPE) return {};
    return { accept: `${CALL_MEDIA_TYPE};${versioning.key}${version}` };
  }
}

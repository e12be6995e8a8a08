import { RouteSettings, RouteTable, type Reply, type RouteHandler } from '@keel/platform';
import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { GuardedLogger } from '../log/guarded.logger.js';
import { overridePolicy, type Policy } from '../recovery.schema.js';

/** Knows which policy applies where. Where none does, errors are left to Nest. */
@Injectable()
export class Policies implements OnApplicationBootstrap {
  private appPolicy: Policy | undefined;
  private readonly byRoute = new Map<RouteHandler, Policy | undefined>();

  constructor(
    private readonly routes: RouteTable,
    private readonly settings: RouteSettings,
  ) {}

  /** The policy of `forRoot`, if the app called it. */
  get app(): Policy | undefined {
    return this.appPolicy;
  }

  setAppPolicy(policy: Policy): void {
    if (this.appPolicy) {
      throw new Error(
        'RecoveryModule is configured twice. Call forRoot() once, and use @Recover() for routes that differ.',
      );
    }
    this.appPolicy = policy;
  }

  onApplicationBootstrap(): void {
    for (const route of this.routes.handlers) {
      const onController = this.layer(this.appPolicy, route.controller, route.controller.name);
      const policy = this.layer(onController, route.handler, route.name);
      if (policy !== this.appPolicy) this.byRoute.set(route, policy);
    }
    this.warnIfExposed();
  }

  /** Filters are not told the handler, and middleware fails before there is one. */
  of({ request, url }: Reply): Policy | undefined {
    if (this.byRoute.size === 0) return this.appPolicy;
    const { method, headers, socket } = request;
    const route = this.routes.match({ method, url, headers, socket });
    return route && this.byRoute.has(route) ? this.byRoute.get(route) : this.appPolicy;
  }

  private layer(outer: Policy | undefined, target: object, owner: string): Policy | undefined {
    const setting = this.settings.on('recovery', target);
    if (setting === undefined) return outer;
    return setting === false ? undefined : overridePolicy(outer ?? this.appPolicy, setting, owner);
  }

  private warnIfExposed(): void {
    if (process.env.NODE_ENV !== 'production') return;
    const exposed = [...this.byRoute].filter(([, policy]) => policy?.exposeStack);
    const places = this.appPolicy?.exposeStack
      ? ['RecoveryModule']
      : exposed.map(([route]) => route.name);
    if (places.length === 0) return;
    new GuardedLogger('Recovery').warn(
      `exposeStack is on in production (${places.join(', ')}), so clients will see error ` +
        'messages and file paths. Turn it off, and find errors in the log by their errorId.',
    );
  }
}

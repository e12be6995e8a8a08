import { Catalog, MIDDLEWARE_WARNINGS, MiddlewarePlanner } from '@keel/middleware';
import { GlobalEnhancers, KeelCoreModule } from '@keel/platform';
import {
  Inject,
  Module,
  type NestModule,
  type OnApplicationBootstrap,
  type OnModuleInit,
} from '@nestjs/common';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import { ServiceReplyInterceptor } from '../calls/service-reply.interceptor.js';
import { DeployWarnings } from '../risks/deploy-warnings.js';
import { planRisks } from '../risks/plan-risks.js';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import { AppRoutes } from './app-routes.js';
import { EdgeStage } from './edge.stage.js';
import { ListenerGroup } from './listener-group.js';
import { ListenerGuard } from './listener.guard.js';

/** The HTTP side of a server. `DeployModule` gives it the services' controllers. */
@Module({
  imports: [KeelCoreModule, NamedMiddlewareModule],
  providers: [AppRoutes, EdgeStage, ListenerGroup, ListenerGuard, ServiceReplyInterceptor],
})
export class ServingModule implements NestModule, OnModuleInit, OnApplicationBootstrap {
  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    private readonly middleware: Catalog,
    private readonly planner: MiddlewarePlanner,
    private readonly warnings: DeployWarnings,
    private readonly enhancers: GlobalEnhancers,
    private readonly routes: AppRoutes,
    private readonly guard: ListenerGuard,
    private readonly interceptor: ServiceReplyInterceptor,
  ) {
    const { strict, silence } = warnings.strictness;
    middleware.risks.configure(
      strict,
      MIDDLEWARE_WARNINGS.filter((code) => silence.includes(code)),
    );
  }

  /** The one moment when the app's own global enhancers are all in, and no route is built yet. */
  async configure(): Promise<void> {
    this.enhancers.putFirst('listener-guard', this.guard);
    this.enhancers.putFirst('service-reply', this.interceptor);
    await this.routes.load();
  }

  /** The app may have given the same section to `NamedMiddlewareModule` itself. */
  onModuleInit(): void {
    const { names } = this.middleware;
    for (const [name, definition] of this.plan.middleware) {
      if (!names.get(name)) names.set(name, definition);
    }
    this.planner.use(this.plan.use);
  }

  onApplicationBootstrap(): void {
    this.warnings.report(planRisks(this.plan, (reference) => this.planner.mayRefuse(reference)));
  }
}

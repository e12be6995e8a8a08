import { EngineModule } from '@keel/platform';
import { CorsReporter } from '../http/cors.reporter.js';
import { CorsResponder } from '../http/cors.responder.js';
import { PolicyRegistry } from '../policy/policy-registry.js';
import { CorsOriginGuard } from './cors-origin.guard.js';
import { CorsPreflightGuard } from './cors-preflight.guard.js';
import { CorsEnforcer } from './cors.enforcer.js';
import { CorsJudge } from './cors.judge.js';
import { CorsService } from './cors.service.js';
import { CorsSetup } from './cors.setup.js';
import { CorsStage } from './cors.stage.js';
import { RoutePolicies } from './route-policies.js';

@EngineModule({
  providers: [
    PolicyRegistry,
    CorsReporter,
    {
      provide: CorsResponder,
      inject: [CorsReporter],
      useFactory: (reporter: CorsReporter) => new CorsResponder(reporter),
    },
    RoutePolicies,
    CorsJudge,
    CorsStage,
    CorsEnforcer,
    CorsOriginGuard,
    CorsPreflightGuard,
    CorsSetup,
    CorsService,
  ],
  exports: [CorsService, CorsSetup, CorsEnforcer, CorsOriginGuard, CorsPreflightGuard],
})
export class CorsEngineModule {}

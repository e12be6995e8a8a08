import { parseOptions } from '@keel/options';
import { Module, type DynamicModule } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { createControllers } from './controllers/service-controller.js';
import { checkDeployOptions, DeployOptionsSchema, type DeployOptions } from './deploy.options.js';
import { appScanModule } from './instances/app-scan.js';
import { CallsModule } from './instances/calls.module.js';
import { instanceToken, ServiceModules } from './instances/service-modules.js';
import { DeployWarnings } from './risks/deploy-warnings.js';
import { ServingModule } from './server/serving.module.js';
import { planServer } from './topology/server-planner.js';
import { LoadedConfig } from './yaml/config-source.js';

/** Builds, serves and calls services as the YAML says, and gives that YAML to `ConfigService`. */
@Module({})
export class DeployModule {
  /**
   * There is no `forRootAsync`: the YAML decides which providers exist, before any can be injected.
   * @throws ConfigError with every problem of the chosen deployment.
   */
  static forRoot(options: DeployOptions): DynamicModule {
    const parsed = parseOptions('DeployModule', DeployOptionsSchema, options, checkDeployOptions);
    const config = new LoadedConfig(parsed);
    const plan = planServer(parsed, config);

    const chain = new ServiceModules(plan, parsed.imports);
    const served = plan.local.flatMap(({ entry, router, isServed }) =>
      router && isServed ? { router, token: instanceToken(entry.name) } : [],
    );
    return {
      module: DeployModule,
      global: true,
      imports: [
        ConfigModule.forRoot({
          isGlobal: true,
          ignoreEnvFile: true,
          load: [() => config.settings()],
        }),
        appScanModule(plan, chain),
        CallsModule.of(plan, parsed.errors, chain),
        {
          module: ServingModule,
          imports: [chain.last, ...parsed.imports],
          controllers: createControllers(served),
          providers: [
            {
              provide: DeployWarnings,
              useFactory: () => new DeployWarnings(parsed, plan.positions),
            },
          ],
          exports: [chain.last],
        },
      ],
      exports: [ServingModule],
    };
  }
}

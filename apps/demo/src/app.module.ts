import { ClassSerializerInterceptor, Module, type DynamicModule } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { ApiModule } from 'nest-keel/api';
import { CompressionModule } from 'nest-keel/compression';
import { CorsModule } from 'nest-keel/cors';
import { pgTypes } from 'nest-keel/custom-types';
import { DbPoolManagerModule, tenantFromUser } from 'nest-keel/dbpool-manager';
import { DeployModule } from 'nest-keel/deploy';
import { RecoveryModule } from 'nest-keel/recovery';
import { Pool } from 'pg';
import { AdminModule } from './admin/admin.module.js';
import { HealthController } from './health.controller.js';
import { OrderService } from './orders/order.service.js';
import { UserService } from './users/user.service.js';

export const CONFIG_FOLDER = 'apps/demo/config';

@Module({
  imports: [
    CorsModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => {
        const origin = config.getOrThrow<string>('cors.origins');
        return {
          origin,
          methods: 'GET, POST, DELETE',
          allowedHeaders: 'Authorization, Content-Type',
          exposedHeaders: 'X-Request-Id',
          // So that the page sees an edited policy at once.
          maxAge: 0,
          policies: { admin: { origin, maxAge: '10m' } },
        };
      },
    }),
    RecoveryModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        logging: config.getOrThrow<boolean>('errors.logging'),
      }),
    }),
    CompressionModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        threshold: config.getOrThrow<string>('compression.threshold'),
      }),
    }),
    DbPoolManagerModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => {
        const dsn = config.getOrThrow<string>('database.url');
        return {
          catalog: { dsn, servers: { main: dsn } },
          strict: true,
          migrations: 'apps/demo/migrations',
          maxConnections: config.getOrThrow<number>('database.max-connections'),
          // The `auth` middleware has verified the token by now.
          tenantFrom: tenantFromUser('tenant'),
          poolFactory: (_dsn, defaults) => new Pool({ ...defaults, types: pgTypes }),
        };
      },
    }),
    ApiModule.forRoot(),
    AdminModule,
  ],
  controllers: [HealthController],
  providers: [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }],
})
export class AppModule {
  /** Reads the YAML, so call it once the environment is complete. */
  static forRoot(): DynamicModule {
    const services = [UserService, OrderService];
    return {
      module: AppModule,
      imports: [DeployModule.forRoot({ config: CONFIG_FOLDER, services, strict: true })],
    };
  }
}

// An app with every package that shares something among tenants, and the server of its remote service.
import { fileURLToPath } from 'node:url';
import { createKeyv } from '@keyv/redis';
import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { BullModule } from '@nestjs/bullmq';
import { CacheModule } from '@nestjs/cache-manager';
import { Global, Module, type DynamicModule } from '@nestjs/common';
import { CqrsModule } from '@nestjs/cqrs';
import { EventEmitterModule } from '@nestjs/event-emitter';
import { GraphQLModule } from '@nestjs/graphql';
import { ClientsModule, Transport } from '@nestjs/microservices';
import { ScheduleModule } from '@nestjs/schedule';
import { loadConfig } from 'nest-keel/config';
import {
  DbPoolManagerModule,
  tenantFromHandshake,
  tenantFromHeader,
  tenantFromMessage,
} from 'nest-keel/dbpool-manager';
import { DeployModule, runServer } from 'nest-keel/deploy';
import { BACKGROUND_PROVIDERS, BackgroundPaths, QUEUE } from './background.paths.js';
import { Marks } from './marks.js';
import { Marker, PEER, RemotePaths } from './remote.paths.js';
import { MarkingStrategy, RequestPaths } from './request.paths.js';
import type { Setup } from './setup.js';
import { MarkGateway, MarkResolver, TYPE_DEFS } from './socket.paths.js';

const HOST = '127.0.0.1';
const YAML = fileURLToPath(new URL('keel.yaml', import.meta.url));

const { dsn, tenants, ports, secret } = JSON.parse(process.env.SETUP ?? '') as Setup;
const link = { transport: Transport.TCP, options: { host: HOST, port: ports.messages } } as const;

@Global()
@Module({ providers: [Marks], exports: [Marks] })
class MarksModule {}

@Module({})
class AppModule {}

function serverModules(server: string): DynamicModule['imports'] {
  const env = { SECRET: secret, FRONT: String(ports.front), BACK: String(ports.back) };
  return [
    DbPoolManagerModule.forRoot({
      tenants: Object.fromEntries(tenants.map((id) => [id, { dsn, schema: `paths_${id}` }])),
      tenantFrom: [
        tenantFromHeader('x-tenant'),
        tenantFromHandshake('auth.tenant'),
        tenantFromMessage(),
      ],
      maxConnections: 8,
      shutdownTimeout: '2s',
    }),
    MarksModule,
    DeployModule.forRoot({
      config: loadConfig(YAML, { env, server: `paths.${server}` }),
      services: [Marker],
    }),
  ];
}

const appOptions = { logger: ['fatal' as const] };
await runServer({ module: AppModule, imports: serverModules('back') }, { appOptions });
const front: DynamicModule = {
  module: AppModule,
  imports: [
    ...(serverModules('front') ?? []),
    CacheModule.register({ ttl: 200, stores: [createKeyv(`redis://${HOST}:${ports.redis}`)] }),
    BullModule.forRoot({
      connection: { host: HOST, port: ports.redis },
      defaultJobOptions: { removeOnComplete: true },
    }),
    BullModule.registerQueue({ name: QUEUE }),
    ClientsModule.register([{ name: PEER, ...link }]),
    CqrsModule.forRoot(),
    EventEmitterModule.forRoot(),
    ScheduleModule.forRoot(),
    GraphQLModule.forRoot<ApolloDriverConfig>({
      driver: ApolloDriver,
      typeDefs: TYPE_DEFS,
      subscriptions: { 'graphql-ws': true },
      stopOnTerminationSignals: false,
    }),
  ],
  controllers: [RequestPaths, BackgroundPaths, RemotePaths],
  providers: [...BACKGROUND_PROVIDERS, MarkingStrategy, MarkResolver, MarkGateway],
};
await runServer(front, {
  appOptions,
  shutdownTimeout: '2s',
  setup: (app) => app.connectMicroservice(link).listen(),
});
console.log('The paths are open.');

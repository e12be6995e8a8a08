// Starts an app with each module alone, and prints why it stopped.
import { Module, type DynamicModule, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApiModule } from 'nest-keel/api';
import { CompressionModule } from 'nest-keel/compression';
import { CorsModule } from 'nest-keel/cors';
import { DbPoolManagerModule } from 'nest-keel/dbpool-manager';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import { RecoveryModule } from 'nest-keel/recovery';

async function outcomeOf(module: DynamicModule | Type): Promise<string> {
  @Module({ imports: [module] })
  class AppModule {}
  try {
    const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
    await (await app.init()).close();
    return 'It started.';
  } catch (error) {
    return String(error);
  }
}

const modules = [
  ApiModule,
  CompressionModule.forRoot(),
  CorsModule.forRoot({ origin: 'https://app.example.com' }),
  DbPoolManagerModule.forRoot(),
  NamedMiddlewareModule.forRoot(),
  RecoveryModule.forRoot(),
];
void Promise.all(modules.map(outcomeOf)).then((outcomes) => console.log(JSON.stringify(outcomes)));

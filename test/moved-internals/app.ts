// An app that uses every reliance, and prints what became of it.
import { Controller, Get, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WebSocketGateway } from '@nestjs/websockets';
import { ApiModule } from 'nest-keel/api';
import { DbPoolManagerModule } from 'nest-keel/dbpool-manager';
import { NamedMiddlewareModule, UseMiddleware } from 'nest-keel/middleware';
import { RecoveryModule } from 'nest-keel/recovery';

@Controller('things')
class Things {
  @Get()
  fail() {
    throw new Error('hidden');
  }

  @Post()
  @UseMiddleware('body_limit maxSize=3mb')
  upload() {
    return 'taken';
  }
}

@WebSocketGateway()
class Gateway {}

@Module({
  imports: [
    RecoveryModule.forRoot({ logging: false }),
    ApiModule,
    DbPoolManagerModule.forRoot(),
    NamedMiddlewareModule.forRoot({ use: ['rate_limit max=3'] }),
  ],
  controllers: [Things],
  providers: [Gateway],
})
class AppModule {}

const warnings: string[] = [];
const logger = { log: () => null, error: () => null, warn: (text) => warnings.push(text) };
let outcome;
try {
  const adapter = process.argv[2] === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
  const app = await NestFactory.create(AppModule, adapter, { logger, abortOnError: false });
  app.use('/mounted', (_request, response) => response.end());
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const body = JSON.stringify({ text: 'x'.repeat(2_000_000) });
  const headers = { 'content-type': 'application/json' };
  const mounted = async () => (await fetch(`${url}/mounted`)).status;
  outcome = {
    isRecovered: (await fetch(`${url}/things`)).headers.has('x-error-id'),
    upload: (await fetch(`${url}/things`, { method: 'POST', headers, body })).status,
    mounted: [await mounted(), await mounted()],
    warnings,
  };
} catch (error: any) {
  outcome = { stopped: error.message, code: error.code };
}
process.stdout.write(JSON.stringify(outcome), () => process.exit());

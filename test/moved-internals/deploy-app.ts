// A service that stays in its module, with a field that the adapter hides. It prints what a client sees.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter, RouteSchema } from '@nestjs/platform-fastify';
import { DeployModule, Route, Service } from 'nest-keel/deploy';

const shown = { type: 'object', properties: { name: { type: 'string' } } };
let built = 0;

@Service({ name: 'staff' })
class Staff {
  constructor() {
    built += 1;
  }

  @Route('/me') @RouteSchema({ response: { 200: shown } }) me() {
    return { name: 'Kim', hash: 'hidden' };
  }
}

const folder = mkdtempSync(join(tmpdir(), 'keel-moved-'));
const yaml = 'deployments: { d: { servers: { api: { addr: ":0", published-service: staff } } } }';
writeFileSync(join(folder, 'app.yaml'), yaml);

let outcome;
try {
  @Module({
    imports: [DeployModule.forRoot({ config: folder, services: [Staff] })],
    providers: [Staff],
  })
  class AppModule {}

  const adapter = process.argv[2] === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
  if (adapter instanceof ExpressAdapter)
    adapter.set('json replacer', (key, value) => (key === 'hash' ? undefined : value));
  const app = await NestFactory.create(AppModule, adapter, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const headers = { accept: 'application/vnd.keel.v1+json' };
  outcome = { built, reply: await (await fetch(`${await app.getUrl()}/me`, { headers })).json() };
} catch (error: any) {
  outcome = { stopped: error.message, code: error.code };
}
rmSync(folder, { recursive: true });
process.stdout.write(JSON.stringify(outcome), () => process.exit());

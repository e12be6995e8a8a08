import type { Server } from 'node:http';
import type { INestApplication, ModuleMetadata, NestApplicationOptions } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import supertest from 'supertest';
import { RecordingLogger } from './recording-logger.js';

export type AdapterName = 'express' | 'fastify';

export interface AppSetup extends ModuleMetadata {
  /** What `main.ts` would do before `listen`. */
  readonly setup?: (app: INestApplication<Server>) => unknown;
  readonly options?: NestApplicationOptions;
  /** An adapter with settings of its own, in place of the plain one. */
  readonly adapter?: AbstractHttpAdapter;
}

export interface TestApp {
  readonly app: INestApplication<Server>;
  /** `http://127.0.0.1:<port>` */
  readonly url: string;
  readonly http: ReturnType<typeof supertest>;
  /** Nest has one logger for the process, so this records until the next app starts. */
  readonly logger: RecordingLogger;
}

export interface Adapter {
  readonly name: AdapterName;
  /** Starts an app on a free loopback port. It is closed when the suite ends. */
  readonly start: (setup: AppSetup) => Promise<TestApp>;
}

/** Runs one suite on Express and again on Fastify. */
export function describeOnAdapters(title: string, suite: (adapter: Adapter) => void): void {
  describe.each<AdapterName>(['express', 'fastify'])(`${title} (%s)`, (name) => {
    const apps: INestApplication[] = [];
    afterAll(() => Promise.all(apps.map((app) => app.close())));
    suite({
      name,
      start: async (setup) => {
        const started = await startApp(name, setup);
        apps.push(started.app);
        return started;
      },
    });
  });
}

export function createAdapter(name: AdapterName): AbstractHttpAdapter {
  return name === 'express' ? new ExpressAdapter() : new FastifyAdapter();
}

/** Starts an app on a free loopback port. The caller closes it. */
export async function startApp(
  name: AdapterName,
  { setup, options, adapter = createAdapter(name), ...metadata }: AppSetup,
): Promise<TestApp> {
  const logger = new RecordingLogger();
  const module = await Test.createTestingModule(metadata).setLogger(logger).compile();
  const app = module.createNestApplication<INestApplication<Server>>(adapter, {
    forceCloseConnections: true,
    ...options,
  });
  await setup?.(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  return { app, url, http: supertest(url), logger };
}

// Compiled with each released demo. These forms rest on inference, and not only on the types.
import type { Request } from 'express';
import { CorsModule } from 'nest-keel/cors';
import { DbPoolManagerModule, tenantFromHeader } from 'nest-keel/dbpool-manager';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import { RecoveryModule } from 'nest-keel/recovery';

export const modules = () => [
  DbPoolManagerModule.forRoot({ tenantFrom: tenantFromHeader('x-tenant') }),
  DbPoolManagerModule.forRoot({ tenantFrom: (request) => request.hostname }),
  DbPoolManagerModule.forRoot({ tenantFrom: ({ hostname }) => Promise.resolve(hostname) }),
  DbPoolManagerModule.forRoot({ tenantFrom: (request: Request) => request.get('x-tenant') }),
  DbPoolManagerModule.forRootAsync({
    useFactory: () => ({ tenantFrom: (request: Request) => request.subdomains[0] }),
  }),
  CorsModule.forRoot({
    origin: (origin, callback) => callback(null, origin.endsWith('.example')),
    resolvePolicy: (request) => request.headers.host,
  }),
  RecoveryModule.forRoot({
    format: ({ status }) => ({ body: { status } }),
    reporters: [(failure) => failure.errorId],
  }),
  NamedMiddlewareModule.forRoot({
    types: { mark: (config: { key: string }) => (context) => context.set(config.key, true) },
    use: [(context, next) => (context.path === '/' ? context.reply(204) : next())],
  }),
];

import type { IncomingMessage, ServerResponse } from 'node:http';
import { RequestHook, RouteSettings, RouteTable, type RouteHandler } from '@keel/platform';
import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { ResponseCompressor } from '../http/response-compressor.js';
import {
  CompressionModuleSchema,
  CompressionSchema,
  parseCompressionOptions,
} from '../options/compression-options.schema.js';
import { CompressionPolicy } from '../policy/compression-policy.js';

/** An app's policies, and the two ways in which they reach a response. */
@Injectable()
export class CompressionEngine implements OnApplicationBootstrap {
  private policy = new CompressionPolicy({});
  private isConfigured = false;
  private readonly routePolicies = new Map<RouteHandler | undefined, CompressionPolicy>();

  constructor(
    private readonly hook: RequestHook,
    private readonly routes: RouteTable,
    private readonly settings: RouteSettings,
  ) {}

  /** Takes the options of `forRoot`. Without them, only the interceptor compresses. */
  configure(input: unknown): void {
    if (this.isConfigured) {
      throw new Error('CompressionModule is configured twice. Call its forRoot() only once.');
    }
    this.isConfigured = true;
    const options = parseCompressionOptions('CompressionModule', CompressionModuleSchema, input);
    this.policy = new CompressionPolicy(options);
    if (options.scope === 'decorated') return;
    this.hook.use('compression', (request, response, next) => {
      this.attachToRequest(request, response);
      next();
    });
  }

  onApplicationBootstrap(): void {
    // The handlers of a controller share its setting, and so its cache.
    const compiled = new Map<unknown, CompressionPolicy>();
    for (const route of this.routes.handlers) {
      const setting = this.settings.nearest('compression', route);
      if (setting === undefined) continue;
      const policy = compiled.get(setting) ?? this.compile(setting, route);
      compiled.set(setting, policy);
      this.routePolicies.set(route, policy);
    }
  }

  /** Gives a response the policy of the handler that Nest chose. */
  attachToRoute(
    request: IncomingMessage,
    response: ServerResponse,
    controller: object,
    handler: object,
  ): void {
    const policy = this.routePolicies.get(this.routes.get(controller, handler)) ?? this.policy;
    ResponseCompressor.attach(request, response, policy).findRoutePolicy = undefined;
  }

  private attachToRequest(request: IncomingMessage, response: ServerResponse): void {
    const compressor = ResponseCompressor.attach(request, response, this.policy);
    if (this.routePolicies.size === 0) return;
    // A guard or a caching interceptor can answer before a route's interceptor has run, and
    // @NoCompress must hold there too. The URL is kept because mounted middleware rewrites it.
    compressor.findRoutePolicy = this.routePolicyAt.bind(this, request, request.url);
  }

  private routePolicyAt(
    { method, headers, socket }: IncomingMessage,
    url: string | undefined,
  ): CompressionPolicy | undefined {
    return this.routePolicies.get(this.routes.match({ method, url, headers, socket }));
  }

  private compile(setting: unknown, { name }: RouteHandler): CompressionPolicy {
    const input = setting === false ? { level: 0 } : setting;
    const options = parseCompressionOptions(`@Compress() on ${name}`, CompressionSchema, input);
    return new CompressionPolicy(options, this.policy);
  }
}

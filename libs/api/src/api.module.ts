import { configurableModule, parseOptions } from '@keel/options';
import { discoverHandlers, ErrorHandling, GlobalEnhancers, KeelCoreModule } from '@keel/platform';
import {
  Inject,
  Module,
  Optional,
  type DynamicModule,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { ApiOptionsSchema, type ApiOptions } from './api.options.js';
import { documentEnvelopes } from './envelope/envelope-openapi.js';
import { EnvelopeFilter } from './envelope/envelope.filter.js';
import { EnvelopeInterceptor } from './envelope/envelope.interceptor.js';
import { envelopeErrorFormat } from './envelope/error-envelope.js';
import { TypedDataInterceptor } from './envelope/typed-data.interceptor.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } = configurableModule<ApiOptions>('Api');

/** Gives every HTTP result and error of the app one envelope. `@Input()` works without it. */
@Module({ imports: [KeelCoreModule], providers: [EnvelopeInterceptor, EnvelopeFilter] })
export class ApiModule extends ConfigurableModuleClass implements OnApplicationShutdown {
  readonly #undocument: (() => void) | undefined;

  constructor(
    enhancers: GlobalEnhancers,
    modules: ModulesContainer,
    errors: ErrorHandling,
    interceptor: EnvelopeInterceptor,
    filter: EnvelopeFilter,
    @Optional() @Inject(MODULE_OPTIONS_TOKEN) options?: ApiOptions,
  ) {
    super();
    const { wrapErrors, openApi } = parseOptions('ApiModule', ApiOptionsSchema, options);
    if (enhancers.has('envelope')) {
      throw new Error('ApiModule is set up twice. Import it once, in the root module.');
    }
    // Outermost, so that the app's serializer and cache see results as its handlers return them.
    enhancers.putFirst('envelope', interceptor);
    const handlers = discoverHandlers(modules);
    new TypedDataInterceptor().attachTo(handlers);
    if (openApi) this.#undocument = documentEnvelopes(handlers, wrapErrors);
    if (wrapErrors) {
      errors.defaultFormat = envelopeErrorFormat;
      errors.useLastResort('api', filter);
    }
  }

  /** Every option has a default, so the argument may be left out. */
  static override forRoot(options: ApiOptions = {}): DynamicModule {
    return super.forRoot(options);
  }

  /** Called by Nest. */
  onApplicationShutdown(): void {
    this.#undocument?.();
  }
}

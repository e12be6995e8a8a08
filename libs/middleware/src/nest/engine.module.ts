import { EngineModule } from '@keel/platform';
import { DiscoveryService } from '@nestjs/core';
import { CompressionInterceptor, CompressionModule } from 'nest-keel/compression';
import { CorsModule } from 'nest-keel/cors';
import { RecoveryModule } from 'nest-keel/recovery';
import { Catalog } from '../registry/catalog.js';
import { MiddlewareRegistry } from '../registry/middleware.registry.js';
import { BUILT_IN_TYPES } from '../types/built-in-types.js';
import { ChainGuard } from './chain.guard.js';
import { ChainInterceptor } from './chain.interceptor.js';
import { EarlyStages } from './early-stages.js';
import { LibrarySettings } from './library-settings.js';
import { registerTypeClasses } from './middleware-type.decorator.js';
import { MiddlewarePlanner } from './middleware.planner.js';

function createCatalog(discovery: DiscoveryService): Catalog {
  const catalog = new Catalog();
  for (const [name, type] of Object.entries(BUILT_IN_TYPES)) catalog.types.set(name, type);
  registerTypeClasses(catalog, discovery);
  return catalog;
}

@EngineModule({
  imports: [CorsModule, RecoveryModule, CompressionModule],
  providers: [
    { provide: Catalog, inject: [DiscoveryService], useFactory: createCatalog },
    MiddlewareRegistry,
    MiddlewarePlanner,
    LibrarySettings,
    EarlyStages,
    ChainGuard,
    ChainInterceptor,
    CompressionInterceptor,
  ],
  exports: [Catalog, MiddlewareRegistry, MiddlewarePlanner],
})
export class MiddlewareEngineModule {}

import { Module, type NestModule } from '@nestjs/common';
import { DiscoveryModule } from '@nestjs/core';
import { checkMetadataKeys } from '../nest/metadata-keys.js';
import { AdapterSetup } from './adapter-setup.js';
import { ErrorHandling } from './error-handling.js';
import { GlobalEnhancers } from './global-enhancers.js';
import { RequestHook } from './request-hook.js';
import { RouteSettings } from './route-settings.js';
import { RouteTable } from './route-table.js';

const SHARED = [
  AdapterSetup,
  ErrorHandling,
  GlobalEnhancers,
  RequestHook,
  RouteSettings,
  RouteTable,
];

/** What the libraries share. It is a static module, so an app has one however many import it. */
@Module({ imports: [DiscoveryModule], providers: SHARED, exports: [DiscoveryModule, ...SHARED] })
export class KeelCoreModule implements NestModule {
  constructor(private readonly setup: AdapterSetup) {
    checkMetadataKeys();
  }

  /** Nest calls it only in an app with an adapter, and before any route is built. */
  configure(): void {
    this.setup.assertDone();
  }
}

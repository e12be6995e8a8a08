import { AsyncLocalStorage } from 'node:async_hooks';
import type { OnApplicationShutdown, OnModuleInit } from '@nestjs/common';
import type { DiscoveryService, LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { ownWork, type AmbientContext } from '../context/ambient-context.js';
import type { Enter } from '../context/lazy-results.js';
import { followMessageClients } from './message-clients.js';
import { followQueueJobs } from './queue-jobs.js';
import { partSagas } from './sagas.js';
import { pinScheduledJobs } from './scheduled-jobs.js';
import { wrapMethod } from './shared-class.js';

/** Finds the packages in an app that share one object among tenants, and keeps the tenants apart there. */
export class PackageWatch implements OnModuleInit, OnApplicationShutdown {
  private readonly atStartUp: Enter = AsyncLocalStorage.snapshot();

  private constructor(
    private readonly context: AmbientContext,
    private readonly discovery: DiscoveryService,
    private readonly loader: LazyModuleLoader,
    private readonly exits: readonly (() => void)[],
  ) {}

  /** In a factory, because a worker takes its first job during some module's `onModuleInit`. */
  static async start(
    context: AmbientContext,
    discovery: DiscoveryService,
    modules: ModulesContainer,
    loader: LazyModuleLoader,
  ): Promise<PackageWatch> {
    const exits = await Promise.all([
      followQueueJobs(context, modules),
      followMessageClients(context),
    ]);
    return new PackageWatch(context, discovery, loader, exits.flat());
  }

  onModuleInit(): void {
    const { context, discovery, atStartUp } = this;
    pinScheduledJobs(discovery, context, atStartUp);
    partSagas(discovery, context, atStartUp);
    // A lazy module's providers are everyone's, with the timers and sockets that they open.
    wrapMethod<[() => unknown, unknown]>(this.loader, 'load', (load, [choose, options]) => {
      const asCaller = AsyncLocalStorage.bind(choose);
      return atStartUp(() => context.run(ownWork(undefined), () => load(asCaller, options)));
    });
  }

  onApplicationShutdown(): void {
    for (const leave of this.exits) leave();
  }
}

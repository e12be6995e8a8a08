import {
  DurationOption,
  FunctionOption,
  Option,
  parseOptions,
  unitlessTimeout,
  type Duration,
} from '@keel/options';
import { closerOf } from '@keel/platform';
import {
  Logger,
  type DynamicModule,
  type INestApplication,
  type NestApplicationOptions,
  type Type,
} from '@nestjs/common';
import {
  DiscoveryService,
  ModulesContainer,
  NestFactory,
  type AbstractHttpAdapter,
} from '@nestjs/core';
import { DeployWarnings } from '../risks/deploy-warnings.js';
import { ListenerGroup } from './listener-group.js';
import { onShutdownSignal, reserveShutdownSignals } from './shutdown-signals.js';

/** What `runServer()` takes. */
export interface RunServerOptions {
  /** What `main.ts` would do between `create` and `listen`. Default: nothing. */
  setup?: (app: INestApplication) => unknown;
  /** How long open requests may take once the server is told to stop. Default `30s`. */
  shutdownTimeout?: Duration;
  /** Default: Express. */
  adapter?: AbstractHttpAdapter;
  /** The options of `NestFactory.create()`. TLS is set in YAML, for each app. Default: none. */
  appOptions?: Omit<NestApplicationOptions, 'httpsOptions'>;
}

/** A server that is listening. */
export interface RunningServer {
  /** One for each address, in the order of the YAML. */
  readonly urls: string[];
  /** For `get()` and the like. Its own HTTP server never listens, so use `urls`, not `getUrl()`. */
  readonly app: INestApplication;
  /** Stops accepting, waits for the open requests and then shuts the services down. */
  close(): Promise<void>;
}

class RunServerSchema implements RunServerOptions {
  @FunctionOption() setup?: RunServerOptions['setup'];
  @DurationOption() shutdownTimeout = 30_000;
  @Option() adapter?: AbstractHttpAdapter;
  @Option() appOptions?: NestApplicationOptions;
}

/**
 * Starts the server that `DeployModule` chose, on each of its addresses. SIGTERM and SIGINT close
 * it and end the process.
 * @throws if anything fails to start, once all that did start is closed again.
 */
export async function runServer(
  module: Type | DynamicModule,
  options?: RunServerOptions,
): Promise<RunningServer> {
  const { setup, shutdownTimeout, adapter, appOptions } = parseOptions(
    'runServer',
    RunServerSchema,
    options,
  );
  if (appOptions?.httpsOptions) {
    throw new Error('runServer does not use httpsOptions. Set "tls" on the app in YAML.');
  }
  const nestOptions = { abortOnError: false, ...appOptions };
  const app = await (adapter
    ? NestFactory.create(module, adapter, nestOptions)
    : NestFactory.create(module, nestOptions));
  try {
    const listeners = providerOf(app, ListenerGroup);
    providerOf(app, DeployWarnings).report(
      unitlessTimeout('shutdownTimeout', options?.shutdownTimeout),
    );
    reserveShutdownSignals(app);
    await setup?.(app);
    await app.init();
    return supervise(app, listeners, await listeners.open(shutdownTimeout));
  } catch (error) {
    await app.close().catch(logFailure);
    throw error;
  } finally {
    // Nest 11 does this only in listen(), which is never called.
    if (appOptions?.autoFlushLogs ?? true) app.flushLogs();
  }
}

function providerOf<T>(app: INestApplication, type: Type<T>): T {
  const providers = new DiscoveryService(app.get(ModulesContainer)).getProviders();
  const found: unknown = providers.find(({ token }) => token === type)?.instance;
  if (found instanceof type) return found;
  throw new Error('runServer needs DeployModule.forRoot() in the imports of the app.');
}

function supervise(app: INestApplication, listeners: ListenerGroup, urls: string[]): RunningServer {
  const close = closerOf(app);
  let closing: Promise<number> | undefined;
  const shutDown = (signal?: string): Promise<number> =>
    (closing ??= listeners.drain().then(async (cutOff) => {
      await close(signal);
      return cutOff;
    }));

  const stopListening = onShutdownSignal(async (signal) => {
    new Logger('DeployModule').log(`${signal}: finishing the open requests`);
    try {
      return (await shutDown(signal)) === 0 ? 0 : 1;
    } catch (error) {
      logFailure(error);
      return 1;
    }
  });
  listeners.onClosed(stopListening);
  return { urls, app, close: () => shutDown().then(() => undefined) };
}

function logFailure(error: unknown): void {
  new Logger('DeployModule').error(error);
}

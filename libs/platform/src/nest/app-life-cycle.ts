// What it takes to start and stop an app whose `listen()` is never called.
import { ShutdownSignal, type INestApplication } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { relyOn, warnOfChange } from '../versions/reliance.js';

type Enable = (this: object, signals?: string[], ...rest: unknown[]) => object;

/** Makes `app.enableShutdownHooks()` leave these signals alone. */
export function withholdSignals(app: INestApplication, withheld: readonly string[]): void {
  const enable = methodOfApp(app, 'enableShutdownHooks') as Enable;
  const value: Enable = function (signals, ...rest) {
    const asked: string[] = signals?.length ? signals : Object.values(ShutdownSignal);
    const others = asked.filter((signal) => !withheld.includes(signal.trim().toUpperCase()));
    return others.length === 0 ? this : enable.call(this, others, ...rest);
  };
  relyOn('@nestjs/core', "an app's enableShutdownHooks() cannot be wrapped", () => {
    // The app is a proxy that ignores assignments.
    const descriptor = { value, configurable: true };
    return (
      typeof enable === 'function' && Reflect.defineProperty(app, 'enableShutdownHooks', descriptor)
    );
  });
}

/** A `close()` that names the signal to the shutdown hooks, which Nest's interface does not declare. */
export function closerOf(app: INestApplication): (signal?: string) => Promise<void> {
  if ((methodOfApp(app, 'close') as (() => unknown) | undefined)?.length === 0) {
    warnOfChange('@nestjs/core', 'shutdown hooks are not told the signal');
  }
  const closable: { close(signal?: string): Promise<void> } = app;
  return (signal) => closable.close(signal);
}

/** Tells those who wait for `listen$`. */
export function markListening(host: HttpAdapterHost): void {
  const signal = { hasCome: false };
  const subscription = host.listen$.subscribe(() => (signal.hasCome = true));
  const wasListening = host.listening;
  Reflect.set(host, 'listening', true);
  subscription.unsubscribe();
  if (!signal.hasCome && !wasListening)
    warnOfChange('@nestjs/core', 'HttpAdapterHost.listen$ never emits');
}

function methodOfApp(app: INestApplication, name: keyof INestApplication): unknown {
  return Reflect.get(Object.getPrototypeOf(app) as object, name);
}

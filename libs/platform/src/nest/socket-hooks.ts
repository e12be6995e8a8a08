import type { WebSocketAdapter } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { relyOn } from '../versions/reliance.js';

type Listener = (...args: unknown[]) => unknown;

/** Surrounds a gateway's `handleConnection` and `handleDisconnect`, which no enhancer does. */
export interface SocketHooks {
  /** @param request The upgrade request, where the adapter gives one, as that of `ws` does. */
  onConnect(client: object, request: unknown, handle: () => unknown): unknown;
  onDisconnect(client: object, handle: () => unknown): unknown;
}

/** Call it in a constructor. Nest's default adapter and the app's own are both set later. */
export function hookSockets(config: ApplicationConfig, hooks: SocketHooks): void {
  relyOn(
    '@nestjs/core',
    'it keeps the WebSocket adapter elsewhere',
    () => 'setIoAdapter' in config,
  );
  const hooked = new WeakSet<object>();
  const setIoAdapter = config.setIoAdapter.bind(config);
  config.setIoAdapter = (adapter: WebSocketAdapter<unknown, object>): void => {
    if (!hooked.has(adapter)) hookAdapter(adapter, hooks);
    hooked.add(adapter);
    setIoAdapter(adapter);
  };
}

function hookAdapter(adapter: WebSocketAdapter<unknown, object>, hooks: SocketHooks): void {
  const bindConnect = adapter.bindClientConnect.bind(adapter);
  const bindDisconnect = adapter.bindClientDisconnect?.bind(adapter);
  adapter.bindClientConnect = (server, listener: Listener): unknown =>
    bindConnect(server, (client: object, ...rest: unknown[]) =>
      hooks.onConnect(client, rest[0], () => listener(client, ...rest)),
    );
  if (!bindDisconnect) return;
  adapter.bindClientDisconnect = (client, listener: Listener): unknown =>
    bindDisconnect(client, (...args: unknown[]) =>
      hooks.onDisconnect(client, () => listener(...args)),
    );
}

// All the callers of a ClientProxy share its socket, whose events run as whoever opened it.
import { AsyncLocalStorage } from 'node:async_hooks';
import { loadIfInstalled } from '@keel/options';
import { relyOn } from '@keel/platform';
import { isObservable } from 'rxjs';
import type { AmbientContext } from '../context/ambient-context.js';
import { notifyingIn, subscribingIn } from '../context/lazy-results.js';
import { encodeTenant, TENANT_HEADER } from '../context/tenant-text.js';
import { joinClass, wrapMethod, type OpenApps } from './shared-class.js';

interface Packet {
  metadata?: Record<string, string>;
}

/** Gives the ways to leave. */
export async function followMessageClients(context: AmbientContext): Promise<(() => void)[]> {
  const loaded = await loadIfInstalled(
    '@nestjs/microservices',
    () => import('@nestjs/microservices'),
  );
  if (!loaded) return [];
  const { ClientProxy, ClientGrpcProxy, TcpContext } = loaded;
  relyOn(
    '@nestjs/microservices',
    "it makes a message's metadata in another way",
    () => 'createPacket' in ClientProxy.prototype || !('getMetadata' in TcpContext.prototype),
  );
  return [
    joinClass(ClientProxy.prototype, context, (apps) => wrapProxies(ClientProxy.prototype, apps)),
    joinClass(ClientGrpcProxy.prototype, context, () => wrapGrpc(ClientGrpcProxy.prototype)),
  ];
}

function wrapProxies(prototype: object, apps: OpenApps): void {
  const detached = new WeakSet<object>();
  for (const name of ['send', 'emit']) {
    relyOn('@nestjs/microservices', `a ClientProxy has no ${name}()`, () =>
      wrapMethod(prototype, name, (call, args, client) => {
        if (!detached.has(client)) {
          detached.add(client);
          wrapMethod(client, 'connect', (connect, given) => apps.runApart(() => connect(...given)));
        }
        // The message is that of whoever calls, though it leaves only when someone subscribes.
        const replies = call(...args);
        const isCold = name === 'send' && isObservable(replies);
        return forSubscriber(
          isCold ? subscribingIn(AsyncLocalStorage.snapshot(), replies) : replies,
        );
      }),
    );
  }
  // A Nest whose packets have no metadata lacks this method. Its receivers then find no tenant.
  wrapMethod(prototype, 'createPacket', (create, args) => {
    const packet = create(...args) as Packet;
    const tenant = encodeTenant(apps.tenant);
    if (tenant !== '') packet.metadata = { ...packet.metadata, [TENANT_HEADER]: tenant };
    return packet;
  });
}

function wrapGrpc(prototype: object): void {
  relyOn('@nestjs/microservices', "it makes a gRPC service's methods in another way", () =>
    wrapMethod(prototype, 'createServiceMethod', (create, args) => {
      const method = create(...args) as (...given: unknown[]) => unknown;
      return (...given: unknown[]) => forSubscriber(method(...given));
    }),
  );
}

/** The whole context comes back, so the subscriber's transaction and its trace do too. */
function forSubscriber(replies: unknown): unknown {
  return isObservable(replies) ? notifyingIn(() => AsyncLocalStorage.snapshot(), replies) : replies;
}

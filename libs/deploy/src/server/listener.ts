import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect, type AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ListenerPlan } from '../topology/listener-plan.js';
import { formatAddress } from '../yaml/address.js';
import { markListener } from './app-routes.js';
import { ConnectionDrain } from './connection-drain.js';

/** Takes a connection over and returns true, or leaves it. */
export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => boolean;

const WILDCARD_HOSTS = ['::', '0.0.0.0'];

/** One address. It hands its requests to the app's own server, which never listens. */
export class Listener {
  private readonly server: Server;
  private readonly connections: ConnectionDrain;

  constructor(
    readonly plan: ListenerPlan,
    private readonly app: Server,
    private readonly proxyUpgrade: UpgradeHandler,
  ) {
    const { keepAliveTimeout, headersTimeout, requestTimeout, timeout } = app;
    this.server = plan.tls ? createSecureServer(plan.tls) : createServer();
    Object.assign(this.server, { keepAliveTimeout, headersTimeout, requestTimeout, timeout });
    this.connections = new ConnectionDrain(this.server);
    this.server.on('request', (request: IncomingMessage, response: ServerResponse) => {
      markListener(request, plan);
      app.emit('request', request, response);
    });
    if (plan.proxies.length > 0 || app.listenerCount('upgrade') > 0) {
      this.server.on('upgrade', (request, socket, head) => this.upgrade(request, socket, head));
    }
  }

  /** Starts to accept, and gives a URL that reaches it from this machine. */
  async open(): Promise<string> {
    const { address, tls } = this.plan;
    try {
      if ('path' in address) await removeStaleSocket(address.path);
      await once(this.server.listen(address), 'listening');
    } catch (cause) {
      const problem = `Cannot listen on ${formatAddress(address)}: ${(cause as Error).message}.`;
      throw new Error(`${problem} Free the address, or change "addr".`, { cause });
    }
    const scheme = tls ? 'https' : 'http';
    if ('path' in address) return `${scheme}+unix://${encodeURIComponent(address.path)}`;
    const bound = this.server.address() as AddressInfo;
    const host = WILDCARD_HOSTS.includes(bound.address) ? '127.0.0.1' : bound.address;
    return `${scheme}://${formatAddress({ host, port: bound.port })}`;
  }

  /** Gives the number of requests that were cut off. */
  drain(timeout: number): Promise<number> {
    return this.connections.drain(timeout);
  }

  private upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    markListener(request, this.plan);
    const isTaken =
      request.headers.upgrade?.toLowerCase() === 'websocket' &&
      (this.proxyUpgrade(request, socket, head) || this.app.emit('upgrade', request, socket, head));
    if (isTaken) this.connections.addUpgraded(socket);
    else this.serveWithoutUpgrade(request, socket, head);
  }

  /**
   * RFC 9110 §7.8 lets a server ignore an upgrade, and clients that offer h2c count on that. Node
   * has let go of the connection by now, so it gets it back with the request to read again.
   */
  private serveWithoutUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const { method = '', url = '', httpVersion, rawHeaders } = request;
    const lines = rawHeaders.flatMap((name, at) =>
      at % 2 === 1 || /^upgrade$/i.test(name) ? [] : `${name}: ${rawHeaders[at + 1] ?? ''}`,
    );
    const text = [`${method} ${url} HTTP/${httpVersion}`, ...lines, 'Connection: close', '', ''];
    socket.unshift(Buffer.concat([Buffer.from(text.join('\r\n'), 'latin1'), head]));
    this.server.emit(this.plan.tls ? 'secureConnection' : 'connection', socket);
  }
}

/** A killed process leaves its socket's file behind. One that still answers is not ours to take. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') unlinkSync(path);
  } finally {
    probe.destroy();
  }
}

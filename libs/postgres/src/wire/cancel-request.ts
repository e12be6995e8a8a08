// pg's Connection class opens the socket, so that the request goes the way that its client did.
import type { EventEmitter } from 'node:events';
import { isIP, type Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { cancelRequest } from './messages.js';
import type { Wire } from './pg-internals.js';
import { tunnelOf } from './secured-client.js';

export const PATIENCE = 5_000;

interface PgConnection extends EventEmitter {
  readonly stream: Socket;
  readonly ssl: boolean | ConnectionOptions;
  readonly sslNegotiation?: string;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
}

/** Asks the server to stop what a connection is running. True once the other end has taken it in. */
export function sendCancel(wire: Wire): Promise<boolean> {
  const { processId, secretKey } = wire.backendKey;
  wire.cancelsSent += 1;
  return new Promise<boolean>((resolve) => {
    let isSent = false;
    const connection = openBeside(wire);
    const timer = setTimeout(() => finish(false), PATIENCE).unref();
    const finish = (isTaken: boolean): void => {
      clearTimeout(timer);
      connection.stream.destroy();
      resolve(isTaken);
    };
    const send = (): void => {
      isSent = true;
      connection.stream.write(cancelRequest(processId, secretKey));
    };
    connection
      // PostgreSQL ends such a connection without closing its TLS.
      .on('error', ({ code }: NodeJS.ErrnoException) =>
        finish(isSent && Boolean(connection.ssl) && code === 'ECONNRESET'),
      )
      .on('end', () => finish(isSent))
      .on('sslconnect', send)
      .on('connect', () => {
        if (!connection.ssl) send();
        else if (connection.sslNegotiation !== 'direct') connection.requestSsl();
      });
  }).catch(() => false);
}

function openBeside({ client }: Wire): PgConnection {
  const own = (client as unknown as { connection: PgConnection }).connection;
  const { host, port } = client;
  const stream = tunnelOf(client);
  const options = typeof own.ssl === 'object' ? { ...own.ssl, key: own.ssl.key } : {};
  const ssl = own.ssl && { host, ...options, ...(!isIP(host) && { servername: host }) };
  const Connection = own.constructor as new (config: object) => PgConnection;
  const connection = new Connection({ stream, ssl, sslNegotiation: own.sslNegotiation });
  if (host.startsWith('/')) connection.connect(`${host}/.s.PGSQL.${port}`);
  // The name may stand for several servers, of which only one knows the key.
  else connection.connect(port, (stream ? undefined : own.stream.remoteAddress) ?? host);
  (connection.stream as Partial<Socket>).unref?.();
  return connection;
}

// pg lets a DSN overrule the `ssl` and `password` beside it, knows only some of libpq's parameters,
// and never insists on channel binding. Every connection is made through this class instead.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { DbError } from '@keel/db-errors';
import type { Client, ClientConfig } from 'pg';
import type { DbEndpoint } from '../targets/db-target.js';
import { readDsnTls, readPem, TLS_PARAMETERS, tlsOf } from '../targets/tls.js';

export type ClientClass = new (config: ClientConfig) => Client;

interface Internals {
  password: unknown;
  readonly connection: EventEmitter & { readonly stream: Duplex };
}

/** The `stream` option of each client that has one. */
const tunnels = new WeakMap<object, ClientConfig['stream']>();

export function tunnelOf(client: object): ClientConfig['stream'] {
  return tunnels.get(client);
}

/** `Base`, for one endpoint. The endpoint's own options win over those of a `poolFactory`. */
export function securedClient(Base: ClientClass, endpoint: DbEndpoint): ClientClass {
  return class extends Base {
    constructor(config: ClientConfig) {
      const { connectionString } = config;
      // A factory may have given another DSN, or none.
      const [, query] = connectionString?.split(/\?(.*)/s) ?? [];
      const parameters = [...new URLSearchParams(query)].filter(([, value]) => value !== '');
      const tls = readDsnTls(Object.fromEntries(parameters));
      const ssl = tlsOf(tls, optionsOf(endpoint.ssl) ?? factorysSsl(config));
      super({
        ...config,
        password: config.password,
        connectionString: connectionString && withoutTls(connectionString),
        ...(tls.channelBinding && { enableChannelBinding: tls.channelBinding !== 'disable' }),
        ...(ssl !== undefined && { ssl }),
      });
      // An older pg checks the certificate of an IP address against "localhost".
      if (ssl) ssl.host ??= this.host;
      const password = passwordOf(this, endpoint.password) ?? config.password;
      if (password) (this as unknown as Internals).password = password;
      if (tls.channelBinding === 'require') insistOnChannelBinding(this as unknown as Internals);
      if (typeof config.stream === 'function') tunnels.set(this, config.stream);
    }
  };
}

function withoutTls(url: string): string {
  const [start = '', query] = url.split(/\?(.*)/s);
  const kept = query
    ?.split('&')
    .filter((pair) => !TLS_PARAMETERS.includes(pair.replace(/=.*/s, '')));
  return kept?.length ? `${start}?${kept.join('&')}` : start;
}

/** Files are read for each connection, so that a renewed certificate needs no restart. */
function optionsOf(ssl: DbEndpoint['ssl']): ConnectionOptions | boolean | undefined {
  if (typeof ssl !== 'object') return ssl;
  const entries = Object.entries(ssl).map(([name, value]: [string, unknown]) => [
    name,
    typeof value === 'string' ? readPem(value) : value,
  ]);
  return Object.fromEntries(entries) as ConnectionOptions;
}

/** pg takes this word too, though its types do not say so. */
function factorysSsl({ ssl }: ClientConfig): ClientConfig['ssl'] {
  return (ssl as unknown) === 'no-verify' ? { rejectUnauthorized: false } : ssl;
}

function passwordOf({ host, port, user = '' }: Client, password: DbEndpoint['password']): unknown {
  return typeof password === 'function' ? () => password({ host, port, user }) : password;
}

/** It ends the connection before a password is sent in any other way. */
function insistOnChannelBinding({ connection }: Internals): void {
  let isBound = false;
  const refuse = (): void => {
    const message =
      'The DSN has channel_binding=require, and the server does not offer SCRAM-SHA-256-PLUS. ' +
      'Give the role a SCRAM password, or use channel_binding=prefer.';
    connection.stream.destroy();
    // It may have arrived already, and would count as a connection.
    connection.removeAllListeners('readyForQuery');
    connection.emit('error', new DbError('no-channel-binding', message));
  };
  connection
    .on('authenticationCleartextPassword', refuse)
    .on('authenticationMD5Password', refuse)
    .on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      if (!mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse();
    })
    .on('authenticationSASLFinal', () => (isBound = true))
    .on('authenticationOk', () => {
      if (!isBound) refuse();
    });
}

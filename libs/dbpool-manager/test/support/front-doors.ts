// What hosts put in front of PostgreSQL. Each relays to a test's own server.
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { createSecureContext, TLSSocket } from 'node:tls';
import { changed } from './database.js';

const SSL_REQUEST = 80_877_103;
const CANCEL_REQUEST = 80_877_102;
const BACKEND_KEY = 'K'.charCodeAt(0);

async function door(
  dsn: string,
  serve: (client: Socket, first: Buffer, backend: () => Socket) => void,
) {
  const sockets: Socket[] = [];
  const kept = (socket: Socket) => sockets[sockets.push(socket.on('error', () => undefined)) - 1]!;
  const backend = () => kept(connect(Number(new URL(dsn).port), '127.0.0.1'));
  const server = createServer((client) =>
    kept(client).once('data', (first) => serve(client, first, backend)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    dsn: changed(dsn, { port: String((server.address() as AddressInfo).port) }),
    [Symbol.asyncDispose]: async () => {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}

/** Takes nothing but TLS, as a router by server name must. */
export async function tlsDoor(dsn: string, identity: { cert: string; key: string }) {
  const secureContext = createSecureContext({ cert: identity.cert, key: identity.key });
  const names: unknown[] = [];
  const opened = await door(dsn, (client, first, backend) => {
    if (first.readInt32BE(4) !== SSL_REQUEST) return void client.end();
    client.write('S');
    const secure = new TLSSocket(client, { isServer: true, secureContext }).on(
      'error',
      () => undefined,
    );
    secure.once('secure', () => names.push(Reflect.get(secure, 'servername')));
    secure.pipe(backend()).pipe(secure);
  });
  return { ...opened, names };
}

/** Gives each client one backend. It takes a cancel request in at once, and passes it on later. */
export function sessionDoor(dsn: string, { hasOwnKeys = true, cancelDelay = 150 } = {}) {
  const swapKey = (message: Buffer, at: number) => {
    if (hasOwnKeys) message.writeInt32BE(message.readInt32BE(at) ^ 0x7fff, at);
    return message;
  };
  return door(dsn, (client, first, backend) => {
    if (first.readInt32BE(4) === CANCEL_REQUEST) {
      client.end();
      setTimeout(() => backend().resume().write(swapKey(first, 8)), cancelDelay);
      return;
    }
    const upstream = backend().on('end', () => client.end());
    upstream.write(first);
    client.pipe(upstream);
    let unread = Buffer.alloc(0);
    upstream.on('data', (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      while (unread.length >= 5) {
        const size = 1 + unread.readInt32BE(1);
        if (unread.length < size) break;
        const message = unread.subarray(0, size);
        client.write(message[0] === BACKEND_KEY ? swapKey(message, 5) : message);
        unread = unread.subarray(size);
      }
    });
  });
}

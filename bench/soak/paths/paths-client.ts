import { createClient } from 'graphql-ws';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import type { Errand } from './app/marks.js';

const PATIENCE = 30_000;

/** Sends an errand as the tenant `sender`, and gives the owner that the app has answered with. */
export type Send = (address: string, sender: string, errand: Errand) => Promise<unknown>;

export const overHttp: Send = async (address, sender, { path, meant }) => {
  const url = `http://${address}/${path}?path=${path}&meant=${meant}`;
  const reply = await fetch(url, {
    headers: { 'x-tenant': sender },
    signal: AbortSignal.timeout(PATIENCE),
  });
  const text = await reply.text();
  if (!reply.ok) throw new Error(`${reply.status} ${text}`);
  return /^data: (.*)/m.exec(text)?.[1] ?? text;
};

export const asQuery: Send = async (address, sender, { path, meant }) => {
  const reply = await fetch(`http://${address}/graphql`, {
    method: 'POST',
    headers: { 'x-tenant': sender, 'content-type': 'application/json' },
    body: JSON.stringify({ query: `{ mark(path: "${path}", meant: "${meant}") { owner } }` }),
    signal: AbortSignal.timeout(PATIENCE),
  });
  return ownerIn(await reply.json(), 'mark');
};

export const asSubscription: Send = async (address, sender, { path, meant }) => {
  const client = createClient({
    url: `ws://${address}/graphql`,
    webSocketImpl: WebSocket,
    connectionParams: { tenant: sender },
    retryAttempts: 0,
  });
  const timer = setTimeout(() => client.terminate(), PATIENCE);
  try {
    const query = `subscription { marked(path: "${path}", meant: "${meant}") { owner } }`;
    return ownerIn((await client.iterate({ query }).next()).value, 'marked');
  } finally {
    clearTimeout(timer);
    await Promise.resolve(client.dispose()).catch(() => undefined);
  }
};

export const overSocket: Send = async (address, sender, errand) => {
  const socket = io(`http://${address}`, {
    transports: ['websocket'],
    auth: { tenant: sender },
    forceNew: true,
    reconnection: false,
  });
  try {
    await new Promise<void>((resolve, reject) =>
      socket.on('connect', resolve).on('connect_error', reject),
    );
    return (await socket.timeout(PATIENCE).emitWithAck('mark', errand)) as unknown;
  } finally {
    socket.close();
  }
};

function ownerIn(result: unknown, field: string): unknown {
  const { data, errors } = result as {
    data?: Record<string, { owner: unknown } | null>;
    errors?: unknown;
  };
  if (errors) throw new Error(JSON.stringify(errors));
  return data?.[field]?.owner;
}

import { randomUUID } from 'node:crypto';
import type { Client, Notification } from 'pg';

/** Not the catalog's channel, on which every payload is a tenant's id. */
const CHANNEL = 'keel_catalog_probe';
const PATIENCE = 1_000;

/**
 * Whether a client gets the notifications of other sessions. Behind a transaction pooler LISTEN
 * succeeds, and then nothing comes.
 */
export async function canHear(client: Client, newClient: () => Client): Promise<boolean> {
  const { rows } = await client.query<{ pid: string }>('SELECT pg_backend_pid() AS pid');
  // A pooler makes up the id that it gives its client.
  if (Number(rows[0]?.pid) === (client as Client & { processID: number }).processID) return true;

  await client.query(`LISTEN ${CHANNEL}`);
  const word = randomUUID();
  const speaker = newClient().on('error', () => undefined);
  let timer: NodeJS.Timeout | undefined;
  let listener: (notification: Notification) => void = () => undefined;
  try {
    return await new Promise<boolean>((resolve) => {
      listener = ({ payload }) => {
        if (payload === word) resolve(true);
      };
      client.on('notification', listener);
      speaker
        .connect()
        .then(() => speaker.query('SELECT pg_notify($1, $2)', [CHANNEL, word]))
        .then(
          () => (timer = setTimeout(resolve, PATIENCE, false).unref()),
          () => resolve(false),
        );
    });
  } finally {
    clearTimeout(timer);
    client.off('notification', listener);
    await speaker.end();
  }
}

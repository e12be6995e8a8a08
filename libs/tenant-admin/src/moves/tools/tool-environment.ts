import { createPrivateKey } from 'node:crypto';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { rootCertificates, type ConnectionOptions } from 'node:tls';
import { DbError } from '@keel/db-errors';
import { parseDsn, tunnelOf, type DbEndpoint } from '@keel/postgres';
import { connectDirectly, type DirectAccess } from '../site/direct-client.js';

type Settings = Readonly<Record<string, string>>;

/** This process's variables, without libpq's: PGSERVICE or PGHOSTADDR would choose the server. */
export function neutralEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^PG[A-Z]/.test(name)));
}

/** Gives `work` the variables with which libpq connects just as pg does. */
export async function withEnvironment<T>(
  access: DirectAccess,
  endpoint: DbEndpoint,
  settings: Settings,
  work: (environment: NodeJS.ProcessEnv) => Promise<T>,
): Promise<T> {
  // Only a client that has connected knows the outcome of a password function or of ~/.pgpass.
  const client = await connectDirectly(access, endpoint);
  await client.end();
  const { tls, place } = parseDsn(endpoint);
  if (tunnelOf(client)) {
    throw new DbError(
      'needs-direct-connection',
      `A poolFactory's stream leads to ${place}, and PostgreSQL's tools would go around it. ` +
        'Run this in a process that connects with no stream.',
    );
  }
  const folder = await mkdtemp(join(tmpdir(), 'keel-tls-'));
  try {
    return await work({
      ...neutralEnvironment(),
      ...(await tlsVariables(client.ssl, tls.mode === 'verify-full', folder)),
      PGHOST: client.host,
      PGPORT: String(client.port),
      PGUSER: client.user,
      PGDATABASE: client.database,
      PGPASSWORD: typeof client.password === 'string' ? client.password : undefined,
      PGCHANNELBINDING: tls.channelBinding,
      PGOPTIONS: startUpOptions(client, settings),
      PGAPPNAME: 'nest-keel copy',
      PGCLIENTENCODING: 'UTF8',
      PGCONNECT_TIMEOUT: '30',
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

function startUpOptions(client: object, settings: Settings): string {
  const given = (client as { connectionParameters: { options?: string } }).connectionParameters
    .options;
  const added = Object.entries(settings).map(
    ([name, value]) => `-c ${name}=${value.replace(/[\\ \t\n\v\f\r]/g, '\\$&')}`,
  );
  return [given ?? '', ...added].join(' ').trimStart();
}

async function tlsVariables(
  ssl: boolean | ConnectionOptions,
  mustCheckName: boolean,
  folder: string,
): Promise<NodeJS.ProcessEnv> {
  if (!ssl) return { PGSSLMODE: 'disable' };
  const { rejectUnauthorized, checkServerIdentity, ca, cert, key, passphrase, crl, minVersion } =
    ssl === true ? NO_OPTIONS : ssl;
  const save = async (name: string, pem: unknown): Promise<string | undefined> => {
    if (pem === undefined) return undefined;
    const file = join(folder, name);
    await writeFile(file, [pem].flat().map(String).join('\n'), { mode: 0o600 });
    return file;
  };
  const always = {
    PGSSLCERT: await save('cert', cert),
    PGSSLKEY: await save('key', passphrase === undefined ? key : decrypted(key, passphrase)),
    PGSSLMINPROTOCOLVERSION: minVersion,
  };
  if (rejectUnauthorized === false) return { ...always, PGSSLMODE: 'require' };
  return {
    ...always,
    PGSSLCRL: await save('crl', crl),
    PGSSLMODE: checkServerIdentity && !mustCheckName ? 'verify-ca' : 'verify-full',
    PGSSLROOTCERT: await save('roots', ca ?? (await rootsOfNode())),
  };
}

/** libpq has no variable for a passphrase, and would ask for it at the terminal. */
function decrypted(key: ConnectionOptions['key'], passphrase: string): unknown {
  if (key === undefined || Array.isArray(key)) return key;
  return createPrivateKey({ key, passphrase }).export({ type: 'pkcs8', format: 'pem' });
}

const NO_OPTIONS: ConnectionOptions = {};

async function rootsOfNode(): Promise<string[]> {
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  // Node, too, goes on without a file that it cannot read.
  return [...rootCertificates, extra ? await readFile(extra, 'utf8').catch(() => '') : ''];
}

import { createHash, randomUUID } from 'node:crypto';
import { nameProblem } from '../sql/quote.js';
import { endpointOf, type DbEndpoint } from './db-target.js';
import {
  EXAMPLE,
  invalidDsn,
  refuseIgnored,
  refuseLookalike,
  refuseUnknownKeywords,
} from './dsn-problems.js';
import { readDsnTls, type DsnTls } from './tls.js';

/** What a DSN means, however it was spelt. */
export interface Dsn {
  /** Equal for equal DSNs with equal options. It does not reveal the password. */
  readonly key: string;
  /** `host:port` */
  readonly server: string;
  /** The server and the database, whoever connects. */
  readonly place: string;
  readonly database: string;
  /** A parameter with which other drivers choose a schema, and which pg ignores. */
  readonly schemaParameter: string | undefined;
  /** The DSN as a URL, for pg. */
  readonly connectionString: string;
  readonly hasPassword: boolean;
  readonly tls: DsnTls;
  readonly endpoint: DbEndpoint;
}

const ESCAPE_HINT = `${EXAMPLE}, with any / ? # or % in the password percent-encoded.`;
const SCHEMA_PARAMETERS = ['schema', 'currentSchema', 'search_path'];
const KEYWORD_PAIR = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)+))\s*/gy;

const functionIds = new WeakMap<object, string>();

/**
 * Reads a URL, or libpq's `host=… dbname=…` form.
 * @throws DbError, which never quotes the text.
 */
export function parseDsn(given: string | DbEndpoint): Dsn {
  const endpoint = typeof given === 'string' ? { dsn: given } : endpointOf(given);
  const connectionString = asUrl(endpoint.dsn.trim());
  const fields = readUrl(connectionString);
  refuseIgnored(fields);
  const { host, port, user, password, database, ...rest } = fields;
  const { PGHOST, PGPORT, PGUSER, PGDATABASE, USER } = process.env;
  const role = firstOf(user, PGUSER, USER);
  const name = firstOf(database, PGDATABASE, role);
  for (const [what, value] of Object.entries({ user: role, database: name })) {
    const problem = value === '' ? undefined : nameProblem(value);
    if (problem !== undefined) throw invalidDsn(`has a ${what} name that ${problem}`);
  }
  const portNumber = Number(firstOf(port, PGPORT, '5432'));
  if (!Number.isInteger(portNumber) || portNumber < 1 || portNumber > 65_535) {
    throw invalidDsn('has a port that is not a number from 1 to 65535.');
  }
  const server = `${canonicalHost(firstOf(host, PGHOST, 'localhost'))}:${portNumber}`;
  const parameters = Object.entries(rest).sort(([a], [b]) => (a < b ? -1 : 1));
  const identity = JSON.stringify([server, name, role, password, parameters, accessOf(endpoint)]);
  const key = createHash('sha256').update(identity).digest('base64url');
  const schemaParameter = SCHEMA_PARAMETERS.find((each) => (rest[each] ?? 'public') !== 'public');
  const place = `${server}/${name}`;
  return {
    key,
    server,
    place,
    database: name,
    schemaParameter,
    connectionString,
    hasPassword: Boolean(password),
    tls: readDsnTls(rest),
    endpoint,
  };
}

/** Two password functions may sign in as two people, so they never share a connection. */
function accessOf({ ssl, password, pooler = 'auto' }: DbEndpoint): unknown[] {
  if (typeof password !== 'function') return [ssl, password, pooler];
  if (!functionIds.has(password)) functionIds.set(password, randomUUID());
  return [ssl, { function: functionIds.get(password) }, pooler];
}

function asUrl(text: string): string {
  if (/^postgres(ql)?:\/\//i.test(text)) return text;
  refuseLookalike(text);
  const pairs = [...text.matchAll(KEYWORD_PAIR)];
  if (text === '' || pairs.reduce((length, [pair]) => length + pair.length, 0) < text.length) {
    throw invalidDsn(`is not a PostgreSQL DSN. ${EXAMPLE}.`);
  }
  refuseUnknownKeywords(pairs.map(([, keyword = '']) => keyword));
  const { dbname = '', ...rest } = Object.fromEntries(
    pairs.map(([, key = '', quoted, bare = '']) => [key, (quoted ?? bare).replace(/\\(.)/g, '$1')]),
  );
  return `postgres:///${encodeURI(dbname)}?${new URLSearchParams(rest).toString()}`;
}

/** The fields as pg reads them: a query parameter wins over the same part of the URL. */
function readUrl(text: string): Record<string, string | undefined> {
  const hostless = /^([^/]*\/\/[^/]*@)(\/.*)$/.exec(text);
  const spelt = hostless ? `${hostless[1] ?? ''}host${hostless[2] ?? ''}` : text;
  const url = URL.canParse(spelt) ? new URL(spelt) : undefined;
  // An "@" past the host means that part of the password was taken for something else.
  if (!url || url.hash !== '' || [url.pathname, ...url.searchParams.keys()].join().includes('@')) {
    throw invalidDsn(`is not a valid URL. ${ESCAPE_HINT}`);
  }
  const database = decode(url.pathname.slice(1), decodeURI);
  if (['dbname', 'database'].some((key) => (url.searchParams.get(key) ?? database) !== database)) {
    throw invalidDsn(`names its database where pg would ignore it. ${EXAMPLE}.`);
  }
  return {
    host: hostless ? '' : decode(url.hostname).replace(/^\[|\]$/g, ''),
    port: url.port,
    user: decode(url.username),
    password: decode(url.password),
    ...Object.fromEntries([...url.searchParams].filter(([, value]) => value !== '')),
    database,
  };
}

/** pg takes a stray "%" literally. */
function decode(text: string, decoder: (text: string) => string = decodeURIComponent): string {
  try {
    return decoder(text);
  } catch {
    return text;
  }
}

function canonicalHost(host: string): string {
  if (host.startsWith('/')) return host;
  if (host.includes(':')) return `[${host.toLowerCase()}]`;
  return host.toLowerCase() === 'localhost' ? '127.0.0.1' : host.toLowerCase();
}

function firstOf(...values: (string | undefined)[]): string {
  return values.find((value) => value !== undefined && value !== '') ?? '';
}

import { didYouMean, isRecord, IssueCollector, parseList } from '@keel/options';
import { nameProblem, parseDsn, readTarget, type DbEndpoint, type DbTarget } from '@keel/postgres';

/** The catalog's own schema, which no tenant may have. */
export const CATALOG_SCHEMA = 'keel_catalog';

const URL_PATH = /^([^/]*\/\/[^/?]*)[^?]*/;

/** A target that names its servers from `catalog.servers`, so that no password is stored. */
export interface ServerTarget extends Pick<DbTarget, 'schema' | 'settings'> {
  /** A name in `catalog.servers`. */
  server: string;
  /** Default: the database in the server's DSN. */
  database?: string;
  /** Names in `catalog.servers` of read replicas. Default: none. */
  replicas?: readonly string[];
}

/** A checked target, as the catalog stores it and as this instance connects to it. */
export interface Placement {
  readonly stored: DbTarget | ServerTarget;
  readonly target: DbTarget;
}

/** `catalog.servers` */
export type Servers = ReadonlyMap<string, string | DbEndpoint>;

/**
 * @param servers Given if there is a catalog.
 * @throws ConfigError
 */
export function readPlacement(id: string, input: unknown, servers?: Servers): Placement {
  const subject = `Tenant ${JSON.stringify(id)}`;
  const issues = new IssueCollector();
  if (isRecord(input) && input.schema === CATALOG_SCHEMA) {
    const problem = { value: input.schema, message: 'is the name of the catalog.' };
    issues.at('schema').add({ code: 'invalid', ...problem, hint: 'Choose another.' });
  }
  if (isRecord(input) && (servers || input.server !== undefined)) refuseAccess(input, issues);
  if (!isRecord(input) || input.server === undefined) {
    issues.throwIfAny(subject);
    const target = readTarget(subject, input);
    return { stored: target, target };
  }
  const { server, database, replicas = [], ...rest } = input;
  if (rest.dsn !== undefined) {
    issues.at('dsn').add({ code: 'invalid', message: 'Give either a dsn or a server, not both.' });
  }
  const names = parseList(replicas);
  const endpoints = [
    serverNamed(server, servers, issues.at('server')),
    ...names.map((name, index) => serverNamed(name, servers, issues.at('replicas').at(index))),
  ];
  checkDatabase(database, issues.at('database'));
  issues.throwIfAny(subject);

  const named = { server, database, replicas: names as readonly string[] } as ServerTarget;
  const [primary, ...others] = endpoints.map((each) => ({
    ...each,
    dsn: inDatabase(each.dsn, named.database),
  }));
  const target = readTarget(subject, { ...rest, ...primary, replicas: others });
  return { stored: { ...named, schema: target.schema, settings: target.settings }, target };
}

/** The catalog has no place for these, so other instances would connect without them. */
function refuseAccess(input: Record<string, unknown>, issues: IssueCollector): void {
  const hint = 'Set it on a server in catalog.servers, and name that server.';
  const keys = ['ssl', 'password', 'pooler'].filter((key) => input[key] !== undefined);
  if (parseList(input.replicas).some(isRecord)) keys.push('replicas');
  for (const key of keys) {
    issues.at(key).add({ code: 'invalid', message: 'The catalog does not store this.', hint });
  }
}

function serverNamed(
  name: unknown,
  servers: Servers | undefined,
  issues: IssueCollector,
): DbEndpoint {
  const server = typeof name === 'string' ? servers?.get(name) : undefined;
  if (server !== undefined) return typeof server === 'string' ? { dsn: server } : server;
  const known = [...(servers?.keys() ?? [])];
  const hint = didYouMean(String(name), known) ?? `It has: ${known.join(', ') || 'none'}.`;
  issues.add({ code: 'unknown', value: name, message: 'is not a name in catalog.servers.', hint });
  return { dsn: '' };
}

function checkDatabase(name: unknown, issues: IssueCollector): void {
  if (name === undefined) return;
  let message = typeof name === 'string' ? nameProblem(name) : 'is not text.';
  if (typeof name === 'string' && /[?#@]|(^|\/)\.\.?(\/|$)/.test(name)) {
    message = 'cannot be written in a DSN. Choose a name with no ? # @ or lone dots.';
  }
  if (message !== undefined) issues.add({ code: 'invalid', value: name, message });
}

function inDatabase(dsn: string, database: string | undefined): string {
  if (database === undefined) return dsn;
  const withPath = (_: string, origin: string): string => `${origin}/${encodeURI(database)}`;
  return parseDsn(dsn).connectionString.replace(URL_PATH, withPath);
}

import { readFileSync } from 'node:fs';
import * as nodeTls from 'node:tls';
import type { ConnectionOptions } from 'node:tls';
import { DbError } from '@keel/db-errors';
import { decodeText, parseBoolean } from '@keel/options';
import { invalidDsn } from './dsn-problems.js';

const MODES = [
  'disable',
  'allow',
  'prefer',
  'require',
  'verify-ca',
  'verify-full',
  'no-verify',
] as const;
const BINDINGS = ['disable', 'prefer', 'require'] as const;
const VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;

/** No path, but a key that has lost its first line, or one in binary form. */
const MAY_BE_A_KEY = /^.{200}|^[A-Za-z\d+/=]{64}|[\p{Cc}\uFFFD]|\\n[A-Za-z\d+/]{40}/u;

/** The parameters from which pg would make TLS options of its own. */
export const TLS_PARAMETERS = [
  'ssl',
  'sslmode',
  'sslrootcert',
  'sslcert',
  'sslkey',
  'uselibpqcompat',
];

type Parameters = Readonly<Record<string, string | undefined>>;

/** What a DSN says of TLS. */
export interface DsnTls {
  /** Undefined leaves it to the options, and then to `PGSSLMODE`. */
  readonly mode: (typeof MODES)[number] | undefined;
  readonly channelBinding: (typeof BINDINGS)[number] | undefined;
  readonly parameters: Parameters;
}

/** @throws DbError */
export function readDsnTls(parameters: Parameters): DsnTls {
  const { ssl, sslmode, sslrootcert, sslcert, sslkey, requiressl, sslnegotiation } = parameters;
  const channelBinding = choice('channel_binding', parameters.channel_binding, BINDINGS);
  choice('ssl_min_protocol_version', parameters.ssl_min_protocol_version, VERSIONS);
  const flag = parseBoolean(ssl);
  const named =
    choice('sslmode', sslmode, MODES) ??
    (flag === undefined ? choice('ssl', ssl, MODES) : undefined);
  const isNeeded =
    channelBinding === 'require' || sslrootcert === 'system' || sslnegotiation === 'direct';
  const isImplied =
    isNeeded || requiressl === '1' || (sslrootcert ?? sslcert ?? sslkey) !== undefined;
  const mode =
    named ?? (flag === true || isImplied ? 'require' : flag === false ? 'disable' : undefined);
  if (mode === 'disable' && isNeeded) {
    throw invalidDsn('turns TLS off, and has a parameter that needs it. Remove sslmode=disable.');
  }
  return { mode, channelBinding, parameters };
}

/**
 * What `tls.connect` gets, false for no TLS, or undefined if nothing has said. The options win over
 * the DSN, but never turn off TLS, or a check, that it asks for by name.
 * @throws DbError for a file that cannot be read.
 */
export function tlsOf(
  { mode, parameters }: DsnTls,
  given: boolean | ConnectionOptions | undefined,
): ConnectionOptions | false | undefined {
  if (!given && (mode === undefined || mode === 'disable'))
    return mode === undefined ? given : false;
  // pg hides the key from a spread.
  const own: ConnectionOptions = typeof given === 'object' ? { ...given, key: given.key } : {};
  const options: ConnectionOptions = { ...fromFiles(parameters), ...defined(own) };
  const isLibpq = skipsChecksAsLibpq(parameters);
  if (mode?.startsWith('verify')) options.rejectUnauthorized = true;
  else if (mode === 'no-verify') options.rejectUnauthorized ??= own.ca !== undefined;
  else if (isLibpq) options.rejectUnauthorized ??= options.ca !== undefined;
  // With the public roots, any certificate that anyone has bought would pass for any host.
  const isPrivate = (own.ca ?? parameters.sslrootcert ?? 'system') !== 'system';
  if (isPrivate && (mode === 'verify-ca' || isLibpq))
    options.checkServerIdentity ??= () => undefined;
  const ownCheck = own.checkServerIdentity;
  if (mode === 'verify-full' && ownCheck) {
    options.checkServerIdentity = (host, certificate) =>
      nodeTls.checkServerIdentity(host, certificate) ?? ownCheck(host, certificate);
  }
  return options;
}

/** Only a mode that is spelt out counts, and libpq checks everything under `sslrootcert=system`. */
function skipsChecksAsLibpq({ uselibpqcompat, sslmode = '', sslrootcert }: Parameters): boolean {
  return (
    uselibpqcompat === 'true' && /^(prefer|require)$/i.test(sslmode) && sslrootcert !== 'system'
  );
}

/** PEM text as it is, or the text of the file that it names. A variable often holds line breaks as `\n`. */
export function readPem(textOrPath: string): string {
  if (textOrPath.includes('-----BEGIN')) return textOrPath.replaceAll('\\n', '\n');
  try {
    return decodeText(readFileSync(textOrPath)).text;
  } catch (error) {
    const { code = 'unreadable' } = error as NodeJS.ErrnoException;
    const name = MAY_BE_A_KEY.test(textOrPath) ? '' : ` ${JSON.stringify(textOrPath)}`;
    throw new DbError('unreadable-file', `The file${name} cannot be read (${code}).`);
  }
}

function fromFiles(parameters: Parameters): ConnectionOptions {
  const { sslrootcert, sslcert, sslkey, sslcrl, sslpassword } = parameters;
  const read = (path: string | undefined): string | undefined => path && readPem(path);
  return defined({
    ca: sslrootcert === 'system' ? systemRoots() : read(sslrootcert),
    cert: read(sslcert),
    key: read(sslkey),
    crl: read(sslcrl),
    passphrase: sslpassword,
    minVersion: parameters.ssl_min_protocol_version as nodeTls.SecureVersion | undefined,
  });
}

/** Before 22.15, Node can read the system's roots only under `--use-openssl-ca`, and then has them anyway. */
function systemRoots(): string[] | undefined {
  const { getCACertificates } = nodeTls as { getCACertificates?: (store: string) => string[] };
  return getCACertificates && ['default', 'system'].flatMap((store) => getCACertificates(store));
}

function defined(options: ConnectionOptions): ConnectionOptions {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

function choice<T extends string>(
  name: string,
  value: string | undefined,
  choices: readonly T[],
): T | undefined {
  const found = choices.find((each) => each.toLowerCase() === value?.toLowerCase());
  if (found !== undefined || value === undefined) return found;
  throw invalidDsn(`has an unknown value for ${name}. Use one of: ${choices.join(', ')}.`);
}

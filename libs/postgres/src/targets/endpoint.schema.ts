import { X509Certificate } from 'node:crypto';
import type { DbError } from '@keel/db-errors';
import {
  BooleanOption,
  ChoiceOption,
  isRecord,
  Option,
  parseBoolean,
  readerOf,
  readOptions,
  StringOption,
  type IssueCollector,
  type ValueReader,
} from '@keel/options';
import { endpointOf, type DbEndpoint, type DbPooler } from './db-target.js';
import { parseDsn } from './dsn.js';
import { readPem, tlsOf } from './tls.js';

const readText = readerOf(StringOption());

/** A DSN, which no issue ever shows. */
const readDsn: ValueReader = (value, issues) => {
  try {
    // This reads the files that it names.
    tlsOf(parseDsn(typeof value === 'string' ? value : '').tls, undefined);
    return value;
  } catch (error) {
    issues.secret().add({ code: 'invalid', message: (error as DbError).message });
    return undefined;
  }
};

function PemOption(check: (pem: string) => unknown = String): PropertyDecorator {
  const read: ValueReader = (value, issues) => {
    const text = readText(
      ArrayBuffer.isView(value) ? Buffer.from(value as Uint8Array).toString() : value,
      issues,
    );
    try {
      if (typeof text === 'string') check(readPem(text));
      return text;
    } catch (error) {
      const { name, message } = error as Error;
      const hint = 'Give PEM text, or the path of a file that holds it.';
      issues.add({
        code: 'invalid',
        message: name === 'DbError' ? message : 'This is not a certificate.',
        hint,
      });
      return undefined;
    }
  };
  return Option({ read, secret: true });
}

const asCertificate = (pem: string): unknown => new X509Certificate(pem);

class TlsSchema {
  @PemOption(asCertificate) ca?: string;
  @PemOption(asCertificate) cert?: string;
  @PemOption() key?: string;
  @BooleanOption() rejectUnauthorized?: boolean;
}

const readTls: ValueReader = (value, issues) => {
  const flag = parseBoolean(value);
  if (flag !== undefined) return flag;
  const entries = Object.entries(readOptions(TlsSchema, value, issues));
  return Object.freeze(Object.fromEntries(entries.filter(([, each]) => each !== undefined)));
};

export class EndpointSchema implements DbEndpoint {
  @Option({ read: readDsn, secret: true, required: true })
  dsn!: string;

  @Option({ read: readTls })
  ssl?: DbEndpoint['ssl'];

  @Option({
    read: (value, issues) => (typeof value === 'function' ? value : readText(value, issues)),
    secret: true,
  })
  password?: DbEndpoint['password'];

  @ChoiceOption(['auto', 'transaction', 'session', 'none'])
  pooler?: DbPooler;
}

/** A DSN, or a DSN with its `ssl`, `password` and `pooler`. It stays in the form that it had. */
export function EndpointOption(): PropertyDecorator {
  const read: ValueReader = (value, issues) => {
    if (!isRecord(value)) return readDsn(value, issues);
    const endpoint = readOptions(EndpointSchema, value, issues);
    checkEndpoint(endpoint, issues);
    return Object.freeze(endpointOf(endpoint));
  };
  return Option({ read, secret: true });
}

/** Of a DSN and an option that disagree on TLS, one would have to lose in silence. */
export function checkEndpoint({ dsn, ssl }: Partial<DbEndpoint>, issues: IssueCollector): void {
  if (dsn === undefined || ssl === undefined) return;
  const { mode } = parseDsn(dsn).tls;
  const skipsCheck = typeof ssl === 'object' && ssl.rejectUnauthorized === false;
  const conflicts =
    ssl === false
      ? mode !== undefined && mode !== 'disable'
      : mode === 'disable' || (skipsCheck && mode?.startsWith('verify'));
  if (!conflicts) return;
  const message = `The DSN asks for sslmode=${String(mode)}, which this contradicts.`;
  issues.at('ssl').add({ code: 'conflict', message, hint: 'Keep one of the two.' });
}

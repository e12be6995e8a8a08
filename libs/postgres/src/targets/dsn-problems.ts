import { DbError } from '@keel/db-errors';

export const EXAMPLE = 'Write it as postgres://user:password@host:5432/database';

/** What people paste in place of a DSN, and what to say of it. */
const LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [
    /^(export\s+)?\w+\s*=\s*["']?postgres(ql)?:\/\//i,
    'starts with the name of a variable. Give only its value.',
  ],
  [/^(PGPASSWORD=\S*\s+)?psql\s/, 'is a psql command. Give only the URL.'],
  [/^["'`]/, 'is in quotes. Take them off.'],
  [/^jdbc:/i, `is a JDBC URL. ${EXAMPLE}.`],
  [/^postgres(ql)?\+\w+:/i, `names a driver of another language. ${EXAMPLE}.`],
  [
    /^(\w+ ?\w*=[^;\s]*;\s*)*(server|host|data source)=[^;\s]*;/i,
    `is a connection string of .NET or ODBC. ${EXAMPLE}.`,
  ],
];

/** As Supabase, Azure and RDS print it. */
const PLACEHOLDER = /^[[{<]your[-_ ]?(password|database)[\]}>]$/i;

/** The keywords of libpq, and those that pg adds, with which a DSN can do without a host. */
const KEYWORDS =
  /^(hostaddr|port|dbname|user|password|passfile|options|service|ssl\w*|(fallback_)?application_name|client_encoding|channel_binding|keepalives\w*|\w+_timeout|gss\w+|require\w+|target_session_attrs|uselibpqcompat)$/;

type Fields = Readonly<Record<string, string | undefined>>;

/** Its message never quotes the text. */
export function invalidDsn(problem: string): DbError {
  return new DbError('invalid-dsn', `The DSN ${problem}`);
}

export function refuseLookalike(text: string): void {
  const [, problem] = LOOKALIKES.find(([pattern]) => pattern.test(text)) ?? [];
  if (problem !== undefined) throw invalidDsn(problem);
}

/** With no host that pg knows for one, the text would mean the default server. */
export function refuseUnknownKeywords(keywords: readonly string[]): void {
  if (keywords.includes('host') || keywords.every((keyword) => KEYWORDS.test(keyword))) return;
  throw invalidDsn(`has no host, and a keyword that PostgreSQL does not know. ${EXAMPLE}.`);
}

/** Refuses what libpq would act on and pg would pass over, where that changes the server or the safety. */
export function refuseIgnored(fields: Fields): void {
  const { host = '', password = '', database = '' } = fields;
  if (host.includes(',')) throw invalidDsn('names several hosts, and pg supports only one.');
  if ([password, database].some((each) => PLACEHOLDER.test(each))) {
    throw invalidDsn("still holds a dashboard's placeholder. Put the real value in its place.");
  }
  const ignored = {
    service: !host && 'Give the host, the user and the database themselves.',
    hostaddr: !host && 'Give the address as the host.',
    gssencmode: fields.gssencmode === 'require' && 'Use TLS.',
    require_auth: 'Use channel_binding=require.',
    requirepeer: 'Remove it.',
  };
  for (const [name, remedy] of Object.entries(ignored)) {
    if (fields[name] !== undefined && remedy)
      throw invalidDsn(`has ${name}, which pg does not support. ${remedy}`);
  }
}

/** TLS for a connection. A certificate or a key is PEM text, or the path of a file that holds it. */
export interface DbTlsOptions {
  /** The certificates to trust. Default: the DSN's `sslrootcert`, or else Node's own. */
  ca?: string | Uint8Array;
  /** The client's certificate. Default: the DSN's `sslcert`. */
  cert?: string | Uint8Array;
  /** Its private key. Default: the DSN's `sslkey`. */
  key?: string | Uint8Array;
  /** False accepts any certificate, and so anyone who can reach the traffic. Default true. */
  rejectUnauthorized?: boolean | string;
}

/** Gives the password of one new connection, such as a token that expires. */
export type DbPassword = (connection: {
  readonly host: string;
  readonly port: number;
  readonly user: string;
}) => string | Promise<string>;

/** What stands between the app and PostgreSQL. */
export type DbPooler = 'auto' | 'transaction' | 'session' | 'none';

/** A database, and how to get into it. */
export interface DbEndpoint {
  /** `postgres://user:password@host:5432/database`, or libpq's `host=… dbname=…`. */
  dsn: string;
  /** Turns TLS on. Default: as the DSN says. */
  ssl?: boolean | DbTlsOptions;
  /** Takes the place of the DSN's password. Default: that one. */
  password?: string | DbPassword;
  /** `session` for a proxy that gives each client one backend. Default `auto`: any proxy counts as `transaction`. */
  pooler?: DbPooler;
}

/** Where a tenant's or a named pool's data is. */
export interface DbTarget extends DbEndpoint {
  /** The schema that unqualified names refer to. Default: the role's own search path. */
  schema?: string;
  /** PostgreSQL settings for every statement, such as `role` or `timezone`. Default: none. */
  settings?: Record<string, string>;
  /** Read replicas, for `replica()`. A bare DSN has the target's `ssl` and `password`. Default: none. */
  replicas?: readonly (string | DbEndpoint)[];
}

/** A target without what it says of its place in the database. */
export function endpointOf({ dsn, ssl, password, pooler }: DbEndpoint): DbEndpoint {
  return {
    dsn,
    ...(ssl !== undefined && { ssl }),
    ...(password !== undefined && { password }),
    ...(pooler !== undefined && { pooler }),
  };
}

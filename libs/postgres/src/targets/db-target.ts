/** Where a tenant's or a named pool's data is. */
export interface DbTarget {
  /** `postgres://user:password@host:5432/database`, or libpq's `host=… dbname=…`. */
  dsn: string;
  /** The schema that unqualified names refer to. Default: the role's own search path. */
  schema?: string;
  /** PostgreSQL settings for every statement, such as `role` or `timezone`. Default: none. */
  settings?: Record<string, string>;
  /** DSNs of read replicas, for `replica()`. Default: none. */
  replicas?: readonly string[];
}

import { DurationOption, MapOption, Option, type Duration } from '@keel/options';
import { EndpointOption, EndpointSchema, type DbEndpoint } from '@keel/postgres';

/** A table in PostgreSQL that holds the tenant map for every instance of the app. */
export interface CatalogOptions extends DbEndpoint {
  /** The database to keep it in. Each instance holds one connection to it, for LISTEN. */
  dsn: string;
  /** DSNs by name, alone or with their options, so that a tenant's row can name a server and hold no password. Default: none. */
  servers?: Record<string, string | DbEndpoint>;
  /** How often to read the whole table, in case a notification was missed. Default 30 seconds. */
  refreshInterval?: Duration;
}

export class CatalogSchema extends EndpointSchema {
  @MapOption(EndpointOption())
  @Option({ secret: true })
  servers: ReadonlyMap<string, string | DbEndpoint> = new Map();

  @DurationOption({ min: 10 })
  refreshInterval: number = 30_000;
}

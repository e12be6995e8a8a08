import { DurationOption, MapOption, Option, type Duration } from '@keel/options';
import { DsnOption } from '@keel/postgres';

/** A table in PostgreSQL that holds the tenant map for every instance of the app. */
export interface CatalogOptions {
  /** The database to keep it in. Each instance holds one connection to it, for LISTEN. */
  dsn: string;
  /** DSNs by name, so that a tenant's row can name a server and hold no password. Default: none. */
  servers?: Record<string, string>;
  /** How often to read the whole table, in case a notification was missed. Default 30 seconds. */
  refreshInterval?: Duration;
}

export class CatalogSchema {
  @DsnOption()
  @Option({ required: true })
  dsn!: string;

  @MapOption(DsnOption())
  @Option({ secret: true })
  servers: ReadonlyMap<string, string> = new Map();

  @DurationOption({ min: 10 })
  refreshInterval: number = 30_000;
}

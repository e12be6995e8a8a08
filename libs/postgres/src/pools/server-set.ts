import type { Dsn } from '../targets/dsn.js';
import type { PgDriver } from '../wire/pg-driver.js';
import { Server, type ServerOptions } from './server.js';

/** Every server that a target has named. Each has a budget and a queue of its own. */
export class ServerSet {
  private readonly servers = new Map<string, Server>();
  private isClosed = false;

  constructor(
    private readonly driver: PgDriver,
    private readonly options: ServerOptions,
  ) {}

  of({ server: name }: Dsn): Server {
    let server = this.servers.get(name);
    if (!server) {
      this.servers.set(name, (server = new Server(name, this.driver, this.options)));
      if (this.isClosed) void server.close();
    }
    return server;
  }

  /** The servers that some target still points at. */
  inUse(): Server[] {
    return [...this.servers.values()].filter((server) => server.pools.size > 0);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all([...this.servers.values()].map((server) => server.close()));
  }

  async abandonAll(reason: Error): Promise<void> {
    await Promise.all([...this.servers.values()].map((server) => server.abandonAll(reason)));
  }
}

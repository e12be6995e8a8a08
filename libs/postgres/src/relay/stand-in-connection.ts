import type { EventEmitter } from 'node:events';
import { DbError } from '@keel/db-errors';
import { controlsTransaction, splitScript, type ScriptPart } from '../sql/script.js';
import type { PgModule } from '../wire/pg-internals.js';
import { StandInSocket } from './stand-in-socket.js';

/** The part of pg's Connection that writes the messages which matter here. */
interface PgConnection extends EventEmitter {
  readonly stream: unknown;
  query(text: string): void;
  parse(message: { text: string; name?: string }): void;
  bind(message?: { portal?: string }): void;
  close(message: { type: 'S' | 'P'; name: string }): void;
  sync(): void;
}

/** A pg Connection that belongs to one query, so its listeners and names end with that query. */
export class StandInConnection {
  readonly socket = new StandInSocket();
  readonly connection: PgConnection;
  /** The statements that have been sent. */
  readonly parts: ScriptPart[] = [];
  private readonly portals = new Set<string>();
  private hasSynced = false;

  constructor(pg: PgModule) {
    const Connection = pg.Connection as unknown as new (config: object) => PgConnection;
    const writer = new Connection({ stream: this.socket });
    const watched: Partial<PgConnection> = {
      query: (text) => {
        this.admit(text);
        this.hasSynced = true;
        writer.query(text);
      },
      parse: (message) => {
        this.admit(message.text);
        // An earlier query of the same transaction may have prepared this name.
        if (message.name) writer.close({ type: 'S', name: message.name });
        writer.parse(message);
      },
      bind: (message) => {
        if (message?.portal) this.portals.add(message.portal);
        writer.bind(message);
      },
      // The answer to a second Sync would be taken for the next query's.
      sync: () => {
        if (!this.hasSynced) writer.sync();
        this.hasSynced = true;
      },
    };
    this.connection = Object.assign(new Connection({ stream: this.socket }), watched);
  }

  /** Ends the exchange on the query's behalf, so that the server answers with ReadyForQuery. */
  conclude(): void {
    if (!this.hasSynced) {
      for (const name of this.portals) this.connection.close({ type: 'P', name });
      this.connection.sync();
    }
    this.socket.seal();
  }

  /** Whatever followed such a statement would run without the tenant's context. */
  private admit(text: string): void {
    const parts = splitScript(text);
    const readings = text.includes('\\') ? [...parts, ...splitScript(text, true)] : parts;
    const barred = readings.find((part) => controlsTransaction(part) || part.keyword === 'reset');
    if (barred) {
      throw new DbError(
        'unsupported-statement',
        `${barred.keyword.toUpperCase()} cannot be sent through a cursor, a stream or a custom ` +
          'query class. Send it as a query of its own.',
      );
    }
    for (const part of parts) this.parts.push(part);
  }
}

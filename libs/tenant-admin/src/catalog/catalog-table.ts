import { DbError } from '@keel/db-errors';
import type { DbTarget } from '@keel/postgres';
import type { ClientBase } from 'pg';
import { CATALOG_SCHEMA, type ServerTarget } from '../directory/placement.js';

export const CHANNEL = 'keel_catalog';

const FORMAT = 1;
const COLUMNS = 'id, server, database, dsn, schema, settings, replicas';

const IS_INSTALLED = `
  SELECT FROM pg_catalog.pg_tables WHERE schemaname = '${CATALOG_SCHEMA}' AND tablename = 'format'`;

// A trigger sends the notifications, so that a change made with plain SQL spreads too.
// On Citus it must fire on the node that is listened to, so the schema is not distributed.
const INSTALL = `
  SET LOCAL citus.enable_schema_based_sharding = off;
  CREATE SCHEMA IF NOT EXISTS ${CATALOG_SCHEMA};
  CREATE TABLE ${CATALOG_SCHEMA}.format (version integer PRIMARY KEY);
  INSERT INTO ${CATALOG_SCHEMA}.format VALUES (${FORMAT});
  CREATE TABLE ${CATALOG_SCHEMA}.tenants (
    id text PRIMARY KEY CHECK (length(id) BETWEEN 1 AND 256),
    server text,
    database text,
    dsn text,
    schema text,
    settings jsonb,
    replicas text[],
    CONSTRAINT server_or_dsn CHECK ((server IS NULL) <> (dsn IS NULL))
  );
  CREATE FUNCTION ${CATALOG_SCHEMA}.announce() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    IF TG_OP <> 'INSERT' THEN PERFORM pg_catalog.pg_notify('${CHANNEL}', OLD.id); END IF;
    IF TG_OP <> 'DELETE' THEN PERFORM pg_catalog.pg_notify('${CHANNEL}', NEW.id); END IF;
    RETURN NULL;
  END $$;
  CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON ${CATALOG_SCHEMA}.tenants
    FOR EACH ROW EXECUTE FUNCTION ${CATALOG_SCHEMA}.announce()`;

type Stored = DbTarget | ServerTarget;

/** The catalog's SQL, on a client that reads every value as text. */
export class CatalogTable {
  constructor(private readonly client: ClientBase) {}

  /** Creates the catalog unless it is there. After a failure the client is of no more use. */
  async install(): Promise<void> {
    const { client } = this;
    await client.query(`BEGIN ISOLATION LEVEL READ COMMITTED;
      SELECT pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtext('nest-keel:catalog'))`);
    if ((await client.query(IS_INSTALLED)).rowCount === 0) await client.query(INSTALL);
    await client.query('COMMIT');
  }

  async assertFormat(): Promise<void> {
    const { rows } = await this.client.query<{ version: string }>(
      `SELECT max(version) AS version FROM ${CATALOG_SCHEMA}.format`,
    );
    const version = rows[0]?.version;
    if (Number(version) === FORMAT) return;
    throw new DbError(
      'unsupported-format',
      `The tenant catalog has format ${String(version)}, and this version of nest-keel reads ` +
        `format ${FORMAT}. Upgrade nest-keel.`,
    );
  }

  /** Each tenant's columns as JSON text, which is cheap to compare with the last reading. */
  async read(ids: readonly string[] | undefined): Promise<Map<string, string>> {
    const { rows } = await this.client.query<[string, string]>({
      text: `SELECT id, jsonb_strip_nulls(to_jsonb(t) - 'id')::text
        FROM (SELECT ${COLUMNS} FROM ${CATALOG_SCHEMA}.tenants) t
        WHERE $1::text[] IS NULL OR id = ANY ($1)`,
      values: [ids],
      rowMode: 'array',
    });
    return new Map(rows);
  }

  /** Leaves a row that exists as it is. */
  async insert(id: string, stored: Stored): Promise<void> {
    await this.client.query(
      `INSERT INTO ${CATALOG_SCHEMA}.tenants (${COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7)
        ON CONFLICT (id) DO NOTHING`,
      valuesOf(id, stored),
    );
  }

  async update(id: string, stored: Stored): Promise<void> {
    await this.client.query(
      `UPDATE ${CATALOG_SCHEMA}.tenants SET (${COLUMNS}) = ($1, $2, $3, $4, $5, $6, $7)
        WHERE id = $1`,
      valuesOf(id, stored),
    );
  }

  async delete(id: string): Promise<void> {
    await this.client.query(`DELETE FROM ${CATALOG_SCHEMA}.tenants WHERE id = $1`, [id]);
  }
}

function valuesOf(id: string, stored: Stored): unknown[] {
  const { server, database, dsn, schema, settings, replicas } = stored as DbTarget & ServerTarget;
  return [id, server, database, dsn, schema, settings && JSON.stringify(settings), replicas];
}

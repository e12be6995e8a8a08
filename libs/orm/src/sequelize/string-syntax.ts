import { DbError } from '@keel/db-errors';
import { LRUCache } from 'lru-cache';
import type { PoolClient } from 'pg';

/**
 * Sequelize writes values into SQL, and escapes them for `standard_conforming_strings = on`. It
 * sets that for its session, which does not last here. Only a backslash shows the difference.
 */
export class StringSyntax {
  private readonly checked = new LRUCache<string, true>({ max: 10_000, ttl: 60_000 });

  async assertStandard(client: PoolClient, owner: string, sql: string): Promise<void> {
    if (!sql.includes('\\') || this.checked.has(owner)) return;
    const { rows } = await client.query<{ standard_conforming_strings: string }>(
      'SHOW standard_conforming_strings',
    );
    if (rows[0]?.standard_conforming_strings !== 'on') {
      throw new DbError(
        'unsupported-statement',
        "Sequelize's escaping is not safe while standard_conforming_strings is off. Turn it on " +
          "for the database, or in the target's settings.",
      );
    }
    this.checked.set(owner, true);
  }
}

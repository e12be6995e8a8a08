import type { DbHandle } from '@keel/postgres';

type Begun = ReturnType<DbHandle['begin']>;

const LACKS_TENANT = new Set<unknown>(['no-tenant', 'tenant-mismatch']);

/**
 * Begins a transaction. With no tenant, BEGIN passes and all that follows it is refused, as it is
 * for an unknown tenant. Knex, and so MikroORM, would drop the error of a BEGIN, and then fail with
 * "Transaction query already complete".
 */
export function beginOrRefuseLater(db: DbHandle, begin: () => Begun): Begun {
  try {
    return begin();
  } catch (error) {
    if (!LACKS_TENANT.has((Object(error) as { code?: unknown }).code)) throw error;
    const refuse = (): never => {
      throw error;
    };
    const reject = (): Promise<never> => Promise.resolve().then(refuse);
    const refused: Partial<Begun> = {
      context: db.context,
      isFailed: false,
      keyFor: refuse,
      query: reject,
      borrowClient: reject,
      commit: reject,
      rollback: () => Promise.resolve(),
    };
    return refused as Begun;
  }
}

import type { DbView } from '../adapters/db-view.js';

interface Builder {
  /** MikroORM's transaction. */
  context: unknown;
  setLockMode(...args: unknown[]): unknown;
}

export interface BuilderSource {
  createQueryBuilder(...args: unknown[]): Builder;
}

/** A builder takes a lock only if it has a transaction of MikroORM's. Ours holds one as well. */
export function lockInOurTransactions(driver: BuilderSource, view: DbView): void {
  const create = driver.createQueryBuilder.bind(driver);
  function setLockMode(this: Builder, ...args: unknown[]): unknown {
    const { context } = this;
    if (view.isInTransaction) this.context ??= true;
    try {
      return (Object.getPrototypeOf(this) as Builder).setLockMode.apply(this, args);
    } finally {
      this.context = context;
    }
  }
  driver.createQueryBuilder = (...args) => Object.assign(create(...args), { setLockMode });
}

import { relyOn } from '@keel/platform';
import type { DataSource, QueryRunner, ReplicationMode } from 'typeorm';
import { hasMethods } from '../adapters/has-methods.js';

/** TypeORM's PostgresQueryRunner. */
export interface Runner extends QueryRunner {
  isTransactionActive: boolean;
  /** How many transactions it has begun itself. Above 0, the next is a savepoint. */
  transactionDepth: number;
  databaseConnection?: unknown;
}

export type RunnerClass = new (driver: Driver, mode: ReplicationMode) => Runner;

/** TypeORM's PostgresDriver. */
export interface Driver {
  master?: unknown;
  connect(): Promise<void>;
  createQueryRunner(mode: ReplicationMode): Runner;
}

export function driverOf(source: DataSource): Driver {
  const driver = source.driver as unknown as Driver;
  relyOn('typeorm', 'its query runner keeps its transaction in another way', () => {
    const runner = driver.createQueryRunner('master');
    return (
      runner.transactionDepth === 0 &&
      Object.hasOwn(runner, 'isTransactionActive') &&
      hasMethods(runner, 'getCurrentSchema', 'getCurrentDatabase') &&
      hasMethods(driver, 'obtainMasterConnection', 'parseTableName')
    );
  });
  return driver;
}

/** Makes this DataSource alone use a subclass of its query runner. */
export function extendRunner(source: DataSource, extend: (Base: RunnerClass) => RunnerClass): void {
  const driver = driverOf(source);
  const Extended = extend(driver.createQueryRunner('master').constructor as RunnerClass);
  driver.createQueryRunner = (mode) => new Extended(driver, mode);
}

import type { DbTarget } from './db-target.js';
import { parseDsn, type Dsn } from './dsn.js';

/** A target with another DSN, and without what held only for the old one. It is not checked. */
export function pointedAt(old: DbTarget | undefined, dsn: string): DbTarget {
  if (old === undefined || old.dsn === dsn) return { ...old, dsn };
  const next = parseIfValid(dsn);
  // Another server may be a transaction pooler.
  const keepsPooler = old.pooler === 'transaction' || next?.server === parseDsn(old.dsn).server;
  return {
    ...old,
    dsn,
    replicas: undefined,
    password: next?.hasPassword ? undefined : old.password,
    pooler: keepsPooler ? old.pooler : undefined,
  };
}

/** `readTarget` reports a bad one, with the name of its owner. */
function parseIfValid(dsn: string): Dsn | undefined {
  try {
    return parseDsn(dsn);
  } catch {
    return undefined;
  }
}

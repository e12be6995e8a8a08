import { DbError } from '@keel/db-errors';

/** The header, or the key of a message's metadata, in which a tenant's id travels. */
export const TENANT_HEADER = 'keel-tenant';

/**
 * An id as the app's code gave it. Nothing and empty text stand for no tenant.
 * @throws DbError
 */
export function asTenantId(given: unknown, giver: string): string | undefined {
  if (given === undefined || given === null || given === '') return undefined;
  if (typeof given === 'string' || typeof given === 'number') return String(given);
  throw new DbError(
    'invalid-argument',
    `${giver} must give text or undefined, not ${typeof given}.`,
  );
}

/** An id in ASCII. It is empty for no tenant, and for text that no tenant's id can be. */
export function encodeTenant(id: string | undefined): string {
  try {
    return encodeURIComponent(id ?? '');
  } catch {
    return '';
  }
}

export function decodeTenant(text: unknown): string | undefined {
  try {
    return typeof text === 'string' && text !== '' ? decodeURIComponent(text) : undefined;
  } catch {
    return undefined;
  }
}

import { DbError } from '@keel/db-errors';
import { isStorable } from '../sql/quote.js';

const LONGEST_ID = 256;

/** Why this cannot be a tenant's id, as the end of a sentence. */
export function tenantIdProblem(id: unknown): string | undefined {
  if (typeof id !== 'string') return 'is not text.';
  if (id === '') return 'is empty, which stands for no tenant.';
  if (id.length > LONGEST_ID) return `is longer than ${LONGEST_ID} characters.`;
  return isStorable(id) ? undefined : 'holds a character that PostgreSQL cannot store.';
}

/** @throws DbError */
export function checkTenantId(id: unknown): void {
  const problem = tenantIdProblem(id);
  if (problem !== undefined) throw new DbError('invalid-argument', `The tenant id ${problem}`);
}

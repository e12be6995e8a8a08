import { DbError } from '@keel/db-errors';

/** For an object that one tenant loaded and another uses: its id means another row there. */
export function foreignEntity(subject: string): DbError {
  return new DbError(
    'foreign-entity',
    `${subject} belongs to another tenant than the current one. Use it inside runAsTenant for ` +
      'its own tenant, or copy its values into a new one.',
  );
}

import { MIGRATION_WARNINGS } from '@keel/tenant-admin';

/** The codes of all the module's warnings, which `silence` takes and `strict` refuses. */
export const DB_WARNINGS = [...MIGRATION_WARNINGS] as const;

export type DbWarningCode = (typeof DB_WARNINGS)[number];

import type { CustomTypesConfig } from 'pg';

/** Parsers for the library's own queries, which must not depend on those that the app installs. */
export const AS_TEXT: CustomTypesConfig = { getTypeParser: () => String };

/** The module's options, checked. Only the providers' factories see them whole. */
export const DB_OPTIONS = Symbol('DbOptions');

export const DB_HOST = Symbol('DbHost');

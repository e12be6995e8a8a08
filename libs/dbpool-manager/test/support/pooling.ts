import { NOTES, useManagers, usePostgres } from './database.js';

/** Managers on one server, with or without its two tenants. */
export function usePooling() {
  const postgres = usePostgres(NOTES);
  const start = useManagers();
  const startWith = (options = {}) => start({ tenants: postgres.tenants(), ...options });
  /** A DSN with a pool of its own on the same server. */
  const labelled = (name: string) => `${postgres.dsn}?application_name=${name}`;
  return { postgres, start, startWith, labelled };
}

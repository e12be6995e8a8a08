export {
  DbError,
  DbUnavailableError,
  MissingTenantError,
  TenantMismatchError,
  UnknownTenantError,
} from './db.errors.js';
export { unwrapOrmError } from './wrapped-errors.js';

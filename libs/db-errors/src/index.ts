export {
  DbError,
  DbUnavailableError,
  MissingTenantError,
  TenantMismatchError,
  UnknownTenantError,
} from './db.errors.js';

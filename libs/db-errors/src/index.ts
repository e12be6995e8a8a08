export {
  DbError,
  DbUnavailableError,
  MissingTenantError,
  UnknownTenantError,
} from './db.errors.js';

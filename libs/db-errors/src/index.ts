export {
  DbError,
  DbUnavailableError,
  MissingTenantError,
  TenantMismatchError,
  TenantMovingError,
  UnknownTenantError,
  type Refusal,
} from './db.errors.js';
export { unwrapOrmError } from './wrapped-errors.js';

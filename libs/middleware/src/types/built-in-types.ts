import type { TypeEntry } from '../registry/catalog.js';
import { accessControlType } from './auth/access-control.type.js';
import { jwtAuthType } from './auth/jwt-auth.type.js';
import { bodyLimitType } from './body-limit.type.js';
import { compressionType, corsType, recoveryType } from './library.types.js';
import { rateLimitType } from './rate-limit/rate-limit.type.js';
import { requestIdType } from './request-id.type.js';
import { requestLoggerType, slowRequestLoggerType } from './request-logger.types.js';

export const BUILT_IN_TYPES: Readonly<Record<string, TypeEntry>> = {
  access_control: accessControlType,
  body_limit: bodyLimitType,
  cors: corsType,
  gzip_compression: compressionType,
  jwt_auth: jwtAuthType,
  rate_limit: rateLimitType,
  recovery: recoveryType,
  request_id: requestIdType,
  request_logger: requestLoggerType,
  slow_request_logger: slowRequestLoggerType,
};

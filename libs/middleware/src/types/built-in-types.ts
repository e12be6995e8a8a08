import type { TypeEntry } from '../registry/catalog.js';
import { accessControlType } from './auth/access-control.type.js';
import { basicAuthType } from './auth/basic-auth.type.js';
import { jwtAuthType } from './auth/jwt-auth.type.js';
import { bodyLimitType } from './body-limit.type.js';
import { compressionType, corsType, recoveryType } from './library.types.js';
import { rateLimitType } from './rate-limit/rate-limit.type.js';
import { requestIdType } from './request-id.type.js';
import { requestLoggerType, slowRequestLoggerType } from './request-logger.types.js';
import { secureHeadersType } from './secure-headers.type.js';

export const BUILT_IN_TYPES: Readonly<Record<string, TypeEntry>> = {
  access_control: accessControlType,
  basic_auth: basicAuthType,
  body_limit: bodyLimitType,
  cors: corsType,
  gzip_compression: compressionType,
  jwt_auth: jwtAuthType,
  rate_limit: rateLimitType,
  recovery: recoveryType,
  request_id: requestIdType,
  request_logger: requestLoggerType,
  secure_headers: secureHeadersType,
  slow_request_logger: slowRequestLoggerType,
};

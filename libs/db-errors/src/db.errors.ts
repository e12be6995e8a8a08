import {
  BadRequestException,
  ForbiddenException,
  NotFoundException,
  ServiceUnavailableException,
} from '@nestjs/common';
import { keepThroughOrms } from './wrapped-errors.js';

const UNAVAILABLE = 'The database is unavailable. Try again shortly.';

/** A call that the pool manager refused. PostgreSQL's own errors arrive as pg's `DatabaseError`. */
export class DbError extends Error {
  override readonly name: string = 'DbError';

  constructor(
    /** A stable name for the kind of problem, such as `missing-schema`. */
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** The route needs a tenant and the request names none. HTTP shows it as 400. */
export class MissingTenantError extends BadRequestException {
  /** A stable name for the problem. */
  readonly code = 'no-tenant';

  constructor() {
    super('This request names no tenant.');
    keepThroughOrms(this);
  }
}

/** No tenant has this id. HTTP shows it as 404, without the id. */
export class UnknownTenantError extends NotFoundException {
  /** A stable name for the problem. */
  readonly code = 'unknown-tenant';

  constructor(readonly tenantId: string) {
    super('Unknown tenant.');
    this.message = `Unknown tenant ${JSON.stringify(tenantId.slice(0, 256))}.`;
    keepThroughOrms(this);
  }
}

/** One request names two tenants. HTTP shows it as 403, without their ids. */
export class TenantMismatchError extends ForbiddenException {
  /** A stable name for the problem. */
  readonly code = 'tenant-mismatch';

  constructor(message: string = 'This request names more than one tenant.') {
    super(message);
    keepThroughOrms(this);
  }
}

/**
 * No connection could be had, so the statement was not sent and is safe to send again. HTTP shows
 * it as 503 with Retry-After, and without the details that `message` holds.
 */
export class DbUnavailableError extends ServiceUnavailableException {
  constructor(
    /** A stable name for the reason. */
    readonly code: 'acquire-timeout' | 'queue-full' | 'unreachable' | 'shutting-down',
    message: string,
    options?: ErrorOptions,
  ) {
    super(UNAVAILABLE);
    this.message = message;
    this.cause = options?.cause;
    keepThroughOrms(this);
  }
}

/**
 * A move has stopped the tenant's writes. This one has had no effect, and is safe to send again. HTTP
 * shows it as 503 with Retry-After.
 */
export class TenantMovingError extends ServiceUnavailableException {
  /** A stable name for the problem. */
  readonly code = 'tenant-moving';

  constructor(message: string, options?: ErrorOptions) {
    super(UNAVAILABLE);
    this.message = message;
    this.cause = options?.cause;
    keepThroughOrms(this);
  }
}

/** What HTTP shows as 503 with Retry-After. */
export type Refusal = DbUnavailableError | TenantMovingError;

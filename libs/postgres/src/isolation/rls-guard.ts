import { DbError } from '@keel/db-errors';
import type { WireStep } from '../wire/pg-internals.js';
import { step } from './steps.js';

const RECHECK_AFTER = 5 * 60_000;
const FINDING = /<bypassed>(.*)<\/bypassed>/s;

/**
 * The relations on the search path. pg_class has no index by schema, so asking it would make each
 * tenant read every other's entries; pg_depend has one. OFFSET 0 holds the planner to this order.
 */
const ON_PATH = `(
  SELECT d.objid AS oid FROM unnest(current_schemas(false)) schema_name, LATERAL (
    SELECT objid FROM pg_depend
    WHERE refclassid = 'pg_namespace'::regclass AND classid = 'pg_class'::regclass
      AND refobjid = to_regnamespace(quote_ident(schema_name)) OFFSET 0) d
  OFFSET 0) t`;

const HAS_TENANT_POLICY = `EXISTS (
  SELECT FROM pg_policy p, lower(pg_get_expr(p.polqual, p.polrelid)) rule
  WHERE p.polrelid = t.oid AND (strpos(rule, lower($1)) > 0 OR strpos(rule, 'tenant') > 0) OFFSET 0)`;

const ROLE_BYPASSES =
  '(SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user)';

/** SQL has no RAISE. A failed cast stops the batch just as well, and carries the names back. */
const failIfUnprotected = (condition: string): string => `
  SELECT ('<bypassed>' || string_agg(oid::regclass::text, ', ') || '</bypassed>')::int
  FROM (SELECT t.oid FROM ${ON_PATH}
    WHERE NOT row_security_active(t.oid) AND ${condition} LIMIT 5) found`;

const CHECK_ALONE = failIfUnprotected(HAS_TENANT_POLICY);
const CHECK_SHARED = failIfUnprotected(`(
  SELECT c.relkind IN ('r', 'p') AND (c.relrowsecurity OR ${ROLE_BYPASSES} OR ${HAS_TENANT_POLICY})
  FROM pg_class c WHERE c.oid = t.oid)`);

/**
 * Stops a tenant's statement if row-level security would not bind its role. The check travels
 * with the tenant's first statement, and again from time to time.
 */
export class RlsGuard {
  private validUntil = 0;
  private wasShared = false;

  /** @param isShared Whether another known tenant has the same database and schema. */
  constructor(
    private readonly tenantSetting: string,
    private readonly isShared: () => boolean,
  ) {}

  /** The check, if one is due, and what to call when it has passed. */
  due(): (WireStep & { passed(): void }) | undefined {
    const isShared = this.isShared();
    if (isShared === this.wasShared && performance.now() < this.validUntil) return undefined;
    return {
      ...step('guard', isShared ? CHECK_SHARED : CHECK_ALONE, [this.tenantSetting]),
      passed: () => {
        this.wasShared = isShared;
        this.validUntil = performance.now() + RECHECK_AFTER;
      },
    };
  }

  expire(): void {
    this.validUntil = 0;
  }
}

/** The error to show when the guard's step has failed. */
export function explainGuardFailure(error: Error): Error {
  const tables = FINDING.exec(error.message)?.[1];
  if (tables === undefined) return error;
  return new DbError(
    'rls-bypassed',
    `Row-level security does not bind this role on ${tables}, so tenants would see each ` +
      "other's rows. Connect as a role that is not a superuser and has no BYPASSRLS (or name one " +
      'in settings.role), and run ALTER TABLE … ENABLE ROW LEVEL SECURITY and … FORCE ROW LEVEL ' +
      'SECURITY, as tenantPolicySql() does.',
  );
}

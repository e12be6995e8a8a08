import { DbError } from '@keel/db-errors';
import { nameProblem, quoteIdentifier } from './quote.js';
import { DEFAULT_TENANT_SETTING, isCustomSetting } from './setting-names.js';

/** Options of `tenantPolicySql`. */
export interface TenantPolicyOptions {
  /** The column's type. Default `text`, which also suits `varchar`. */
  type?: 'text' | 'uuid' | 'integer' | 'bigint';
  /** The table's schema. Default: the first on the search path that has the table. */
  schema?: string;
  /** The module's `tenantSetting`. Default `app.current_tenant`. */
  setting?: string;
}

const TYPES = ['text', 'uuid', 'integer', 'bigint'];

/**
 * SQL that confines every read and write of a table to the current tenant's rows, for its owner
 * too. With no tenant, no row matches. It is safe to run again.
 */
export function tenantPolicySql(
  table: string,
  column: string,
  { type = 'text', schema, setting = DEFAULT_TENANT_SETTING }: TenantPolicyOptions = {},
): string {
  if (!TYPES.includes(type)) throw refusal('type', type, `is not one of ${TYPES.join(', ')}.`);
  if (!isCustomSetting(setting)) throw refusal('setting', setting, 'is not like "app.tenant".');
  const prefix = schema === undefined ? '' : `${identifier('schema', schema)}.`;
  const name = prefix + identifier('table', table);
  // A transaction-local setting reads as '', not NULL, once its transaction has ended.
  const tenant = `NULLIF(current_setting('${setting}', true), '')::${type}`;
  const isOwn = `${identifier('column', column)} = ${tenant}`;
  return [
    `ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY;`,
    `ALTER TABLE ${name} FORCE ROW LEVEL SECURITY;`,
    `DROP POLICY IF EXISTS tenant_isolation ON ${name};`,
    `CREATE POLICY tenant_isolation ON ${name} USING (${isOwn}) WITH CHECK (${isOwn});`,
  ].join('\n');
}

function identifier(what: string, name: string): string {
  const problem = nameProblem(name);
  if (problem !== undefined) throw refusal(what, name, problem);
  return quoteIdentifier(name);
}

function refusal(what: string, value: string, problem: string): DbError {
  const message = `tenantPolicySql: the ${what} ${JSON.stringify(value)} ${problem}`;
  return new DbError('invalid-argument', message);
}

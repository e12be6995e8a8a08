export { DbHandle, type DbHost } from './db/db-handle.js';
export {
  Db,
  TenantDb,
  type DbConnection,
  type PgPoolOptions,
  type QueryOptions,
  type StreamOptions,
  type Transaction,
} from './db/db.js';
export { callSite } from './executors/executor.js';
export { isExtended, type QueryConfig, type QueryInput } from './isolation/statement.js';
export type { PoolObserver } from './pools/binding.js';
export { reasonOf } from './pools/connect-advice.js';
export { Pools } from './pools/pools.js';
export { ServerSet } from './pools/server-set.js';
export { Databases } from './registry/databases.js';
export { NamedPools } from './registry/named-pools.js';
export { TenantRegistry } from './registry/tenant-registry.js';
export { ForeignQuery, type QueryClass } from './relay/foreign-query.js';
export { PgQuery } from './relay/pg-query.js';
export { checkHealth, type DbHealth } from './reports/health.js';
export { collectStats, type DbStats } from './reports/stats.js';
export { nameProblem, quoteIdentifier } from './sql/quote.js';
export { controlsTransaction, splitScript, type ScriptPart } from './sql/script.js';
export { DEFAULT_TENANT_SETTING, isCustomSetting } from './sql/setting-names.js';
export { tenantPolicySql, type TenantPolicyOptions } from './sql/tenant-policy.js';
export { wordsOf } from './sql/tokens.js';
export { CheckedText, readTarget, SchemaOption, TargetOption } from './targets/db-target.schema.js';
export {
  endpointOf,
  type DbEndpoint,
  type DbPassword,
  type DbPooler,
  type DbTarget,
  type DbTlsOptions,
} from './targets/db-target.js';
export { parseDsn } from './targets/dsn.js';
export { pointedAt } from './targets/pointed-at.js';
export { checkEndpoint, EndpointOption, EndpointSchema } from './targets/endpoint.schema.js';
export { isPrivateKey, isTenantKey, namedKey, tenantKey } from './targets/keys.js';
export { checkTenantId, tenantIdProblem } from './targets/tenant-id.js';
export type { Caller, CallerContext } from './transactions/caller.js';
export {
  checkTransactionOptions,
  type TransactionOptions,
} from './transactions/transaction-options.js';
export { runInScope } from './transactions/transaction-runner.js';
export { TransactionScope, type ScopeHost } from './transactions/transaction-scope.js';
export { AS_TEXT } from './wire/as-text.js';
export { command, query } from './wire/messages.js';
export { loadDriver, type PgDriver } from './wire/pg-driver.js';
export { valueMapperOf, Wire } from './wire/pg-internals.js';
export { HOOKS, type QueryHooks } from './wire/query-hooks.js';
export { tunnelOf } from './wire/secured-client.js';

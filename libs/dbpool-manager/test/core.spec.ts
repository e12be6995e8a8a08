// One file, because loading Nest and starting PostgreSQL cost more than a suite's tests do.
// Run one suite by its title: npm test -- core.spec -t '^isolation'
import './suites/configuration.suite.js';
import './suites/dsn-forms.suite.js';
import './suites/pg-internals.suite.js';
import './suites/isolation.suite.js';
import './suites/citus-statements.suite.js';
import './suites/row-security.suite.js';
import './suites/ordinary-sql.suite.js';
import './suites/scripts.suite.js';
import './suites/pg-pool.suite.js';
import './suites/query-classes.suite.js';
import './suites/pools.suite.js';
import './suites/resolve-tenant.suite.js';
import './suites/reporting.suite.js';
import './suites/transactions.suite.js';
import './suites/decorators.suite.js';
import './suites/faults.suite.js';
import './suites/http.suite.js';
import { shareOnePostgres } from './support/database.js';

shareOnePostgres();

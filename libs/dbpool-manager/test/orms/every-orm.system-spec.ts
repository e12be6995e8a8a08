// The suites share a file to load the ORMs and start PostgreSQL once.
import './every-orm.suite.js';
import './migrators.suite.js';
import './drizzle-cache.suite.js';
import './unsupported-versions.suite.js';
import { shareOnePostgres } from '../support/database.js';

shareOnePostgres();

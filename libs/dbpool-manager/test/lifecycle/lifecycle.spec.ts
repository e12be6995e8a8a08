// The suites share a file to load Nest and start PostgreSQL once.
// To run one: npm test -- lifecycle.spec -t '^catalog'
import './embedded.suite.js';
import './migration-files.suite.js';
import './staying-inside.suite.js';
import './migrations.suite.js';
import './tenant-admin.suite.js';
import './catalog.suite.js';
import './copying.suite.js';
import './orms.suite.js';
import { shareOnePostgres } from '../support/database.js';

shareOnePostgres();

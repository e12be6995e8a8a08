// The suites share a file to load Nest and start PostgreSQL once.
import './other-tools.suite.js';
import './escapes.suite.js';
import './operating.suite.js';
import { shareOnePostgres } from '../support/database.js';

shareOnePostgres();

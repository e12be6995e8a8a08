// The suites share a file to load Nest and start PostgreSQL once.
import './prisma-calls.suite.js';
import './prisma-transactions.suite.js';
import './prisma-schemas.suite.js';
import './prisma-set-up.suite.js';
import { shareOnePostgres } from '../support/database.js';

shareOnePostgres();

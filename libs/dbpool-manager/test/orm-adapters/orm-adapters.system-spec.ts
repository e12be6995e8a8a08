// The suites share a file to load Nest and start PostgreSQL once.
// To run one: npm run test:system -- orm-adapters -t '^Sequelize'
import './typeorm.suite.js';
import './typeorm-memory.suite.js';
import './mikro-orm.suite.js';
import './mikro-orm-memory.suite.js';
import './sequelize.suite.js';
import { shareOnePostgres } from '../support/database.js';

shareOnePostgres();

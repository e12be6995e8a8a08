// The suites share a file to start the two servers once.
import './moves/contents.suite.js';
import './moves/stopping-writes.suite.js';
import './moves/killed-mover.suite.js';
import './moves/refusals.suite.js';
import './moves/backups.suite.js';
import { startTwoServers } from './moves/two-servers.js';

startTwoServers();

// The suites share a file to start PostgreSQL once.
import './hosted/tls.suite.js';
import './hosted/access.suite.js';
import './hosted/proxies.suite.js';

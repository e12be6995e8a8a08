// Makes a release's fixtures, in a checkout of that release. See ../README.md.
import { execFileSync } from 'node:child_process';
import { recordCalls } from './calls.js';
import { recordDemo } from './demo.js';
import { output } from './output.js';
import { recordTenants } from './tenants.js';

execFileSync(process.execPath, ['scripts/api/freeze.js', output('api')], { stdio: 'inherit' });
await recordCalls();
await recordTenants();
await recordDemo();

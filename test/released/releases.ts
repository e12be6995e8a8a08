import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const FIXTURES = fileURLToPath(new URL('fixtures', import.meta.url));

/** The commits that have fixtures. */
export const RELEASES = readdirSync(FIXTURES, { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => name);

export const fixture = (release, path) => join(FIXTURES, release, path);
export const fixtureText = (release, path) => readFileSync(fixture(release, path), 'utf8');
export const fixtureJson = (release, path) => JSON.parse(fixtureText(release, path));

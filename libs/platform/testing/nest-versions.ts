import { FastifyAdapter } from '@nestjs/platform-fastify';
import { installedVersion } from '../src/versions/installed-version.js';

/**
 * A test of what only a newer Nest has. An older one skips it.
 * @param since The oldest @nestjs/core known to have it: one for each major, where Nest backported it.
 * @example itFromNest(['11.2.14', '12.3'], 'hides the message of a 404', async () => {});
 */
export function itFromNest(
  since: string | readonly string[],
  title: string,
  test: () => Promise<unknown>,
): void {
  const versions = [since].flat();
  const declare = hasNest(versions) ? it : it.skip;
  declare(`${title} (from Nest ${versions.join(' and ')})`, test);
}

/** Settings for Fastify's router, in the place where the installed Fastify reads them. */
export function fastifyRouterOptions<T extends object>(options: T): T | { routerOptions: T } {
  const nested = { routerOptions: options };
  return 'routerOptions' in new FastifyAdapter(nested).getInstance().initialConfig
    ? nested
    : options;
}

function hasNest(versions: readonly string[]): boolean {
  const installed = installedVersion('@nestjs/core');
  if (installed === undefined) throw new Error('The version of @nestjs/core cannot be found.');
  const ofSameMajor = versions.filter((each) => parseInt(each) === parseInt(installed));
  return (ofSameMajor.length > 0 ? ofSameMajor : versions).every(
    (each) => installed.localeCompare(each, 'en', { numeric: true }) >= 0,
  );
}

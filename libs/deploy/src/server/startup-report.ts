import type { NamedRoute } from '../topology/deployment-checks.js';
import type { ListenerPlan } from '../topology/listener-plan.js';
import type { ServerPlan } from '../topology/server-plan.js';
import { formatAddress } from '../yaml/address.js';

/** The lines that say what one listener serves. */
export function describeListener(
  server: string,
  { address, proxies, mounts }: ListenerPlan,
  url: string,
  routes: readonly NamedRoute[],
): string[] {
  const rows = [
    ...routes
      .toSorted((one, other) => one.path.localeCompare(other.path))
      .map(({ verb, path, owner }) => [verb, path, owner] as const),
    ...proxies.map(({ prefix, target }) => ['proxy', `${prefix}/*`, target] as const),
    ...mounts.map(({ prefix, dir, spa }) => [spa ? 'spa' : 'static', `${prefix}/*`, dir] as const),
  ];
  const width = rows.reduce((widest, [, path]) => Math.max(widest, path.length), 0);
  return [
    `${server} is listening on ${url} (${formatAddress(address)})`,
    ...rows.map(([kind, path, what]) => `  ${kind.padEnd(6)} ${path.padEnd(width)}  ${what}`),
  ];
}

/** The lines that say which services are remote. */
export function describeRemotes({ remote }: ServerPlan): string[] {
  return remote.map(({ entry, target }) => {
    const { socketPath, url, server = 'external' } = target;
    const place = socketPath === undefined ? url.href.replace(/\/$/, '') : `unix:${socketPath}`;
    return `${entry.name} is remote, at ${place} (${server})`;
  });
}

import { accessSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { IssueCollector } from '@keel/options';
import { serviceOfRouter, type ServiceCatalog } from '../services/service-catalog.js';
import { formatAddress, isSameAddress, type Address } from '../yaml/address.js';
import type { AppDefinition, ProxyDefinition } from '../yaml/deployment.schema.js';
import type { DeclaredServer, Placed } from '../yaml/sections.js';
import type { SourcePositions } from '../yaml/source-positions.js';

export interface MountPlan {
  readonly prefix: string;
  readonly dir: string;
  readonly maxAge: number;
  /** Set for a single-page app. */
  readonly spa: { readonly exclude: readonly string[] } | undefined;
}

/** The apps of one address, merged. */
export interface ListenerPlan {
  readonly address: Address;
  readonly tls: { readonly cert: Buffer; readonly key: Buffer } | undefined;
  readonly services: ReadonlySet<string>;
  /** The names of plain controllers and modules. */
  readonly routers: readonly Placed<string>[];
  readonly proxies: readonly ProxyDefinition[];
  readonly mounts: readonly MountPlan[];
}

type App = Placed<AppDefinition>;

/** The services that an app publishes, under either of the keys that can name one. */
export function servicesOf({ definition }: App, catalog: ServiceCatalog): string[] {
  return [
    ...definition['published-services'].filter((name) => catalog.has(name)),
    ...definition.routers.flatMap((name) => serviceOfRouter(name, catalog) ?? []),
  ];
}

export function plainRoutersOf(app: App, catalog: ServiceCatalog): Placed<string>[] {
  return entriesOf(app, 'routers').filter(
    ({ definition }) => serviceOfRouter(definition, catalog) === undefined,
  );
}

/** An app's address, with a socket's path counted from the YAML file. */
export function addressOf(app: App, positions: SourcePositions): Address | undefined {
  const { addr } = app.definition;
  if (!addr || !('path' in addr)) return addr;
  return { path: positions.resolveFile(addr.path, app.issues.at('addr')) };
}

export function planListeners(
  server: DeclaredServer,
  catalog: ServiceCatalog,
  positions: SourcePositions,
): ListenerPlan[] {
  const groups: { address: Address; apps: App[] }[] = [];
  for (const app of server.apps) {
    const address = addressOf(app, positions);
    if (!address) continue;
    const group = groups.find((each) => isSameAddress(each.address, address));
    if (group) group.apps.push(app);
    else groups.push({ address, apps: [app] });
  }
  return groups.map(({ address, apps }) => {
    const proxies = apps.flatMap((app) => entriesOf(app, 'reverse-proxies'));
    const spas = apps.flatMap((app) => entriesOf(app, 'mount-spa'));
    const folders = apps.flatMap((app) => entriesOf(app, 'mount-static'));
    checkPrefixes([...proxies, ...spas]);
    checkPrefixes([...proxies, ...folders], proxies.length);
    const mounts = [...folders, ...spas].map(({ definition, issues }): MountPlan => {
      const spa = 'exclude' in definition ? { exclude: definition.exclude } : undefined;
      const dir = readFolder(definition.dir, spa !== undefined, issues.at('dir'), positions);
      const maxAge = 'max-age' in definition ? definition['max-age'] : 0;
      return { prefix: definition.prefix, dir, maxAge, spa };
    });
    return {
      address,
      tls: readTls(address, apps, positions),
      services: new Set(apps.flatMap((app) => servicesOf(app, catalog))),
      routers: apps.flatMap((app) => plainRoutersOf(app, catalog)),
      proxies: proxies.map(({ definition }) => definition),
      mounts,
    };
  });
}

/** Reads a file that YAML names. */
export function readNamedFile(
  typed: string | undefined,
  issues: IssueCollector,
  positions: SourcePositions,
): Buffer | undefined {
  if (typed === undefined) return undefined;
  const file = positions.resolveFile(typed, issues);
  try {
    return readFileSync(file);
  } catch (error) {
    const message = `cannot be read (${String((error as NodeJS.ErrnoException).code)}).`;
    // People paste the key itself here.
    const view = typed.includes('-----') ? issues.secret() : issues;
    view.add({ code: 'missing', value: file, message, hint: 'Give a path from the YAML file.' });
    return undefined;
  }
}

function entriesOf<Key extends 'routers' | 'reverse-proxies' | 'mount-spa' | 'mount-static'>(
  app: App,
  key: Key,
): Placed<AppDefinition[Key][number]>[] {
  const list: AppDefinition[Key][number][] = app.definition[key];
  return list.map((definition, index) => ({ definition, issues: app.issues.at(key).at(index) }));
}

function checkPrefixes(entries: readonly Placed<{ prefix: string }>[], from = 0): void {
  for (const entry of entries.slice(from)) {
    const { prefix } = entry.definition;
    const first = entries.find(({ definition }) => definition.prefix === prefix) ?? entry;
    if (first === entry) continue;
    const message = `is also the prefix of ${first.issues.path}.`;
    entry.issues.add({ code: 'duplicate', value: prefix || '/', message, hint: 'Change one.' });
  }
}

function readFolder(
  typed: string | undefined,
  needsIndex: boolean,
  issues: IssueCollector,
  positions: SourcePositions,
): string {
  if (typed === undefined) return '';
  const dir = positions.resolveFile(typed, issues);
  try {
    if (needsIndex) accessSync(join(dir, 'index.html'));
    if (statSync(dir).isDirectory()) return dir;
  } catch {
    // Reported below, like a file in the folder's place.
  }
  const message = needsIndex ? 'is not a folder with an index.html.' : 'is not a folder.';
  issues.add({ code: 'missing', value: dir, message, hint: 'Give a path from the YAML file.' });
  return dir;
}

function readTls(
  address: Address,
  [first, ...others]: readonly App[],
  positions: SourcePositions,
): ListenerPlan['tls'] {
  const tls = first?.definition.tls;
  for (const { definition, issues } of others) {
    if (JSON.stringify(definition.tls) === JSON.stringify(tls)) continue;
    const message = `The apps on ${formatAddress(address)} differ in their TLS.`;
    issues.at('tls').add({ code: 'conflict', message, hint: 'Give each the same "tls".' });
  }
  if (!tls) return undefined;
  const issues = first.issues.at('tls');
  const cert = readNamedFile(tls['cert-file'], issues.at('cert-file'), positions);
  const key = readNamedFile(tls['key-file'], issues.at('key-file'), positions);
  if (!cert || !key) return undefined;
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    const message = `The certificate and the key cannot be used: ${(error as Error).message}.`;
    issues.add({ code: 'invalid', message, hint: 'Give a matching pair, as PEM.' });
  }
  return { cert, key };
}

import type { Address } from '../yaml/address.js';
import type { AppDefinition } from '../yaml/deployment.schema.js';
import type { DeclaredServer, Placed } from '../yaml/sections.js';
import type { RequestSettings, ExternalServiceDefinition } from '../yaml/service.schema.js';
import type { SourcePositions } from '../yaml/source-positions.js';
import { addressOf, readNamedFile } from './listener-plan.js';

const EXPLICIT_PORT = /^https?:\/\/[^/]*:\d+(\/|$)/i;

/** Where a remote service is, and how it is called. */
export interface RemoteTarget {
  /** `deployment.server`. An external service has none. */
  readonly server: string | undefined;
  readonly url: URL;
  readonly socketPath: string | undefined;
  readonly settings: RequestSettings;
  readonly forwardsCredentials: boolean;
  readonly ca: Buffer | undefined;
}

export function externalTarget(
  { definition, issues }: Placed<ExternalServiceDefinition>,
  positions: SourcePositions,
): RemoteTarget | undefined {
  if (definition.url === undefined) return undefined;
  return {
    server: undefined,
    url: new URL(definition.url),
    socketPath: undefined,
    settings: definition,
    forwardsCredentials: definition['forward-credentials'],
    ca: readNamedFile(definition['ca-file'], issues.at('ca-file'), positions),
  };
}

/** An app of another server. Undefined if the YAML does not say how to reach it. */
export function peerTarget(
  server: DeclaredServer,
  app: Placed<AppDefinition>,
  calls: Pick<RemoteTarget, 'settings' | 'ca'>,
  positions: SourcePositions,
): RemoteTarget | undefined {
  const baseUrl = app.definition['base-url'] ?? server.definition['base-url'];
  const address = addressOf(app, positions);
  const shared = { ...calls, server: server.name, forwardsCredentials: true };
  if (baseUrl === undefined && address && 'path' in address) {
    const url = new URL(app.definition.tls ? 'https://localhost' : 'http://localhost');
    return { ...shared, url, socketPath: address.path };
  }
  const url = baseUrl === undefined ? undefined : withPort(baseUrl, address);
  return url && { ...shared, url, socketPath: undefined };
}

/** A port in the base URL wins: a balancer may stand between. */
function withPort(baseUrl: string, address: Address | undefined): URL | undefined {
  const url = new URL(baseUrl);
  if (EXPLICIT_PORT.test(baseUrl) || !address || 'path' in address) return url;
  url.port = String(address.port);
  return address.port === 0 ? undefined : url;
}

import type { IncomingHttpHeaders } from 'node:http';
import { domainToASCII } from 'node:url';
import { DbError } from '@keel/db-errors';

/** What `tenantFrom` can count on in the adapter's request. Annotate it with a fuller type. */
export interface TenantRequest {
  /** The headers, by their names in lower case. */
  readonly headers: IncomingHttpHeaders;
  /** The host that was asked for. It follows the adapter's "trust proxy" setting. */
  readonly hostname?: string;
  /** The route's path parameters. */
  readonly params?: unknown;
  /** What an authentication guard has set, if any has. */
  readonly user?: unknown;
}

/** Names the tenant of a request, if it has one. Give it as the `tenantFrom` option. */
export type TenantSource = (request: TenantRequest) => string | undefined;

/** Reads the tenant from a header. Any caller can send any value: authorise it in a guard. */
export function tenantFromHeader(name: string): TenantSource {
  const key = required('tenantFromHeader', 'x-tenant-id', name).toLowerCase();
  return ({ headers }) => {
    const value = headers[key];
    return typeof value === 'string' && value !== '' ? value : undefined;
  };
}

/**
 * Reads `acme` from the host `acme.example.com`, given `example.com`. Any caller can send any
 * host: authorise it in a guard.
 */
export function tenantFromSubdomain(domain: string): TenantSource {
  const typed = required('tenantFromSubdomain', 'example.com', domain);
  const parent = domainToASCII(bareHost(typed.replace(/^(\w+:\/\/)?\*?\.?|\/$/g, '')));
  const suffix = `.${required('tenantFromSubdomain', 'example.com', parent)}`;
  // `hostname` follows the adapter's "trust proxy" setting.
  return ({ hostname, headers }) => {
    const host = bareHost(hostname ?? headers.host ?? '');
    const label = host.endsWith(suffix) ? host.slice(0, -suffix.length) : '';
    return label === '' || label.includes('.') ? undefined : label;
  };
}

/** Reads the tenant from the `request.user` that a guard has set. `org.id` reaches further in. */
export function tenantFromUser(field: string): TenantSource {
  const path = required('tenantFromUser', 'tenantId', field).split('.');
  return ({ user }) => {
    // A JWT's claim may have dots in its own name, as in "https://example.com/tenant".
    const value = propertyOf(user, field) ?? path.reduce(propertyOf, user);
    if (typeof value === 'number' || typeof value === 'bigint') return String(value);
    return typeof value === 'string' && value !== '' ? value : undefined;
  };
}

function propertyOf(holder: unknown, key: string): unknown {
  return typeof holder === 'object' && holder !== null ? Reflect.get(holder, key) : undefined;
}

function bareHost(host: string): string {
  return host.toLowerCase().replace(/\.?(:\d{1,5})?$/, '');
}

function required(source: string, example: string, value: unknown): string {
  if (typeof value === 'string' && value.trim() !== '') return value.trim();
  throw new DbError('invalid-argument', `${source} needs a name, such as "${example}".`);
}

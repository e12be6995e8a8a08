import { domainToASCII } from 'node:url';
import { DbError, TenantMismatchError } from '@keel/db-errors';
import { propertyOf, source, type SourceReach, type TenantSource } from './source.js';

const IN_HEADERS: SourceReach = { transports: ['request', 'socket'], needsGuards: false };

/** Reads the tenant from a header. Any caller can send any value: authorise it in a guard. */
export function tenantFromHeader(name: string): TenantSource {
  const key = required('tenantFromHeader', 'x-tenant-id', name).toLowerCase();
  return source(IN_HEADERS, ({ headers }) => {
    const value = headers[key];
    return typeof value === 'string' && value !== '' ? value : undefined;
  });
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
  return source(IN_HEADERS, ({ hostname, headers }) => {
    const host = bareHost(hostname ?? headers.host ?? '');
    const label = host.endsWith(suffix) ? host.slice(0, -suffix.length) : '';
    return label === '' || label.includes('.') ? undefined : label;
  });
}

/** Reads the tenant from a route's parameter. Any caller can send any path: authorise it in a guard. */
export function tenantFromParam(name: string): TenantSource {
  const key = required('tenantFromParam', 'org', name).replace(/^:/, '');
  const reach = { transports: ['request'], needsGuards: false } as const;
  return source(reach, ({ params }) => idIn(propertyOf(params, key)));
}

/**
 * Reads the tenant from the `user` that a guard has set on the request or the socket. `org.id` reaches
 * further in.
 */
export function tenantFromUser(field: string): TenantSource {
  const read = fieldReader('tenantFromUser', 'tenantId', field);
  return source({ ...IN_HEADERS, needsGuards: true }, ({ user }) => read(user));
}

/**
 * Reads the tenant of a gateway's socket or a GraphQL subscription from its handshake, as in
 * `auth.tenant` or `query.tenant`. Any caller can send any value: authorise it in a guard.
 */
export function tenantFromHandshake(field: string): TenantSource {
  const read = fieldReader('tenantFromHandshake', 'auth.tenant', field);
  return source({ transports: ['socket'], needsGuards: false }, ({ handshake }) => read(handshake));
}

/**
 * Trusts whoever can send this microservice a message. The tenant is the one that the sender's
 * `ClientProxy` ran as, or the one in this field of the payload. If there are both, they must agree.
 */
export function tenantFromMessage(field?: string): TenantSource {
  const read =
    field === undefined ? undefined : fieldReader('tenantFromMessage', 'tenantId', field);
  return source({ transports: ['message'], needsGuards: false }, ({ message }) => {
    const named = read?.(message?.data);
    const sent = message?.sendersTenant;
    if (named === undefined || sent === undefined || named === sent) return named ?? sent;
    throw new TenantMismatchError('This message names another tenant than its sender ran as.');
  });
}

function fieldReader(
  name: string,
  example: string,
  field: string,
): (holder: unknown) => string | undefined {
  const path = required(name, example, field).split('.');
  // A JWT's claim may have dots in its own name, as in "https://example.com/tenant".
  return (holder) => idIn(propertyOf(holder, field) ?? path.reduce(propertyOf, holder));
}

function idIn(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  return typeof value === 'string' && value !== '' ? value : undefined;
}

function bareHost(host: string): string {
  return host.toLowerCase().replace(/\.?(:\d{1,5})?$/, '');
}

function required(name: string, example: string, value: unknown): string {
  if (typeof value === 'string' && value.trim() !== '') return value.trim();
  throw new DbError('invalid-argument', `${name} needs a name, such as "${example}".`);
}

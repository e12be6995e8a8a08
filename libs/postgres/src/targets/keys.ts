// An executor's key says whose data it reaches. Transactions are joined by it, and events show it.
import { randomUUID } from 'node:crypto';

const TENANT = 'tenant:';
const PRIVATE = 'private:';

export const tenantKey = (id: string): string => TENANT + id;

export const namedKey = (name: string): string => `pool:${name}`;

/** A key that nothing else has, so that no ambient transaction covers it. */
export const privateKey = (): string => PRIVATE + randomUUID();

export const isTenantKey = (key: string): boolean => key.startsWith(TENANT);

export const isPrivateKey = (key: string): boolean => key.startsWith(PRIVATE);

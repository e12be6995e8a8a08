import type { IncomingMessage } from 'node:http';
import { clientAddressOf } from '@keel/platform';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { Step } from '../chain/step.js';
import type { MiddlewareRisk } from '../registry/middleware-risks.js';

/** Addresses that RFC 5737 keeps for examples, and more of them than any app has proxies. */
const CLAIMED = '198.51.100.1';
const HOPS = Array.from({ length: 32 }, (_, index) => `203.0.113.${index + 1}`);

/** Warns of each step that counts by an address which the client is free to name. */
export function proxyRisks(steps: readonly Step[], adapter: AbstractHttpAdapter): MiddlewareRisk[] {
  const counting = steps.filter(({ traits }) => traits.countsByAddress);
  if (counting.length === 0) return [];
  const request = {
    headers: { 'x-forwarded-for': [CLAIMED, ...HOPS].join(', ') },
    socket: { remoteAddress: '192.0.2.1' },
  };
  if (clientAddressOf(adapter, request as unknown as IncomingMessage) !== CLAIMED) return [];
  return counting.map(({ name }) => ({
    code: 'trusts-any-proxy',
    path: name,
    message:
      'The app trusts every proxy, so a client gets a new allowance with each X-Forwarded-For.',
    hint: 'Set "trust proxy" or trustProxy to the number of your proxies, or to their addresses.',
  }));
}

import { unsupported } from '../versions/reliance.js';

/** The key of one of Fastify's private properties. */
export function fastifySymbol(
  owner: object,
  name: 'Request' | 'children' | 'context' | 'hooks',
): symbol {
  const description = `fastify.${name}`;
  const key = Object.getOwnPropertySymbols(owner).find((each) => each.description === description);
  if (key) return key;
  throw unsupported('fastify', `it has no ${description}`);
}

import type { CallerContext } from '@keel/postgres';
import type { ClientInternals } from './client-internals.js';

/**
 * A call of Prisma starts only when it is awaited, which another tenant's code may do. It then runs
 * as the tenant that made it. A call made with no tenant is for whoever awaits it.
 */
export function bindLazyCalls(client: ClientInternals, context: CallerContext): void {
  const createPromise = client._createPrismaPromise;
  client._createPrismaPromise = (start, ...rest) => {
    const maker = context.current;
    const startAsMaker = (...args: unknown[]): unknown =>
      // Within one tenant, it joins the transaction in which it is awaited.
      context.current.tenant === maker.tenant
        ? start(...args)
        : context.run(maker, () => start(...args));
    return createPromise(maker.tenant === undefined ? start : startAsMaker, ...rest);
  };
}

import { TenantMismatchError } from '@keel/db-errors';
import { isThenable, type MaybePromise } from '@keel/promises';
import { Injectable } from '@nestjs/common';
import type { Ambient } from '../context/ambient-context.js';
import { TenancyHost } from '../context/tenancy-host.js';
import { asTenantId } from '../context/tenant-text.js';
import type { Arrival } from './arrival.js';
import { ServiceCallTenants, type TenantClaim } from './service-calls.js';
import { reachOf, type Transport } from './source.js';

const UNPROVED =
  "The calling service runs as another tenant than its forwarded headers name. Set the deployment's " +
  'calls.secret, the same on every server, and this one will believe the caller.';

const NO_TENANT: Ambient = { tenant: undefined, scope: undefined };

/** Reads one source. */
type Reader = (arrival: Arrival) => unknown;

interface Readers {
  readonly early: readonly Reader[];
  readonly all: readonly Reader[];
}

/** Asks the sources whose a request, a socket's message or a microservice's message is. */
@Injectable()
export class TenantResolver {
  /** Each app has its own key, as one may be mounted in another. */
  private readonly settled = Symbol('tenant');
  private readonly readers: Readonly<Record<Transport, Readers>>;
  private readonly own: readonly Reader[];

  constructor(
    host: TenancyHost,
    private readonly calls: ServiceCallTenants,
  ) {
    const ours = (transport: Transport, isEarly: boolean): Reader[] =>
      host.sources
        .filter((read) => reachOf(read)?.transports.includes(transport))
        .filter((read) => !isEarly || !reachOf(read)?.needsGuards)
        .map(
          (read) =>
            ({ input }) =>
              read(input as never),
        );
    const on = (transport: Transport): Readers => ({
      early: ours(transport, true),
      all: ours(transport, false),
    });
    this.readers = { request: on('request'), socket: on('socket'), message: on('message') };
    this.own = host.sources
      .filter((read) => !reachOf(read))
      .map(
        (read) =>
          ({ request }) =>
            read(request as never),
      );
  }

  /**
   * What is known by now, for a guard, a filter or a field resolver. It never throws. Undefined if no
   * source has a say, so that the work keeps the context that it has.
   */
  soFar(arrival: Arrival | undefined): Ambient | undefined {
    if (!arrival) return undefined;
    const settled =
      arrival.holder && (Reflect.get(arrival.holder, this.settled) as Ambient | undefined);
    if (settled) return settled;
    const claim = this.claimOf(arrival);
    if (claim?.isProved) return believed(claim);
    const { early } = this.readers[arrival.transport];
    if (early.length === 0) return undefined;
    try {
      const isWhole = early.length === this.allFor(arrival).length;
      return agreed(
        early.map((read) => read(arrival)),
        claim,
        isWhole,
      );
    } catch (error) {
      return refusing(error);
    }
  }

  /**
   * The last word, once the guards have run. Undefined if no source has a say.
   * @throws TenantMismatchError if two sources disagree, and whatever a source throws.
   */
  settle(arrival: Arrival | undefined): MaybePromise<Ambient | undefined> {
    if (!arrival) return undefined;
    const claim = this.claimOf(arrival);
    if (claim?.isProved) return believed(claim);
    const readers = this.allFor(arrival);
    if (readers.length === 0) return undefined;
    const note = (ambient: Ambient): Ambient => {
      if (arrival.holder) Reflect.set(arrival.holder, this.settled, ambient);
      return ambient;
    };
    const conclude = (answers: readonly unknown[]): Ambient => {
      try {
        return note(agreed(answers, claim, true));
      } catch (error) {
        // No later step may run as the tenant that one source named.
        note(refusing(error));
        throw error;
      }
    };
    const answers = readers.map((read) => read(arrival));
    if (this.own.length > 0 && arrival.transport === 'socket' && !arrival.request) {
      return this.checked(conclude(answers), arrival);
    }
    return answers.some(isThenable) ? Promise.all(answers).then(conclude) : conclude(answers);
  }

  /**
   * The app's function may be written for HTTP alone, and fail on a socket or fall back on a default.
   * So it can refuse a gateway's tenant, and never name one.
   */
  private async checked(named: Ambient, { input }: Arrival): Promise<Ambient> {
    if (named.tenant === undefined) return named;
    const arrival: Arrival = { transport: 'socket', input, request: input, holder: undefined };
    return await Promise.all(this.own.map(async (read) => await read(arrival))).then(
      (answers) => agreed([named.tenant, ...answers], undefined, true),
      refusing,
    );
  }

  private allFor({ transport, request }: Arrival): readonly Reader[] {
    const { all } = this.readers[transport];
    return request && this.own.length > 0 ? [...all, ...this.own] : all;
  }

  private claimOf({ request, holder }: Arrival): TenantClaim | undefined {
    return request && request === holder ? this.calls.claimOf?.(request) : undefined;
  }
}

function believed({ tenant }: TenantClaim): Ambient {
  return { tenant, isFromRequest: true, isWithheld: tenant === undefined, scope: undefined };
}

/** @param isWhole Whether every source has been asked, so that a missing tenant is the client's fault. */
function agreed(
  answers: readonly unknown[],
  claim: TenantClaim | undefined,
  isWhole: boolean,
): Ambient {
  let tenant: string | undefined;
  for (const answer of answers) {
    const named = asTenantId(answer, 'tenantFrom');
    if (named !== undefined && named !== (tenant ??= named)) throw new TenantMismatchError();
  }
  // Only a use of the tenant is refused, so that a service that needs none still answers.
  if (claim && tenant !== undefined && tenant !== claim.tenant) {
    return { ...NO_TENANT, refusal: () => new TenantMismatchError(UNPROVED) };
  }
  return { tenant, isFromRequest: isWhole, scope: undefined };
}

/** An ambient with no tenant, in which a use of the tenant throws `error`. */
export function refusing(error: unknown): Ambient {
  return { ...NO_TENANT, refusal: () => error as Error };
}

import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { LRUCache } from 'lru-cache';

/** Holds `v1.<time>.<nonce>.<length of the path>.<1 if it vouches for the tenant, or 0>.<names of headers>.<HMAC>`. */
export const PROOF_HEADER = 'keel-proof';

/** How far a proof's time may be from the receiver's clock, in milliseconds. */
const LEEWAY = 60_000;
const MOST_NONCES = 200_000;
const PROOF = /^v1\.(\d{1,15})\.([\w-]{16})\.(\d{1,6})\.([01])\.([\w-]*)\.([\w-]{43})$/;

/** All that a proof vouches for. */
export interface ProvedCall {
  readonly verb: string;
  /** With its query. */
  readonly path: string;
  /** The value of `keel-method`. */
  readonly method: string;
  /** The value of `keel-tenant`, unless the caller only passes it on. */
  readonly tenant: string | undefined;
  /** Those that hold fields of the argument. Others may change on the way. */
  readonly headers: Readonly<Record<string, unknown>>;
  /** JSON, or empty. */
  readonly body: string;
}

/** Shows that one call, as it is, comes from a holder of the secret. A server believes each proof once. */
export class CallProofs {
  private seen: LRUCache<string, number> | undefined;
  /** A proof as old as one that has been forgotten could be a replay. */
  private forgottenUpTo = 0;

  constructor(private readonly secrets: readonly string[]) {}

  /** Undefined without a secret. */
  make(call: ProvedCall): string | undefined {
    const [secret] = this.secrets;
    if (secret === undefined) return undefined;
    const nonce = randomBytes(12).toString('base64url');
    const hasTenant = Number(call.tenant !== undefined);
    const names = Buffer.from(Object.keys(call.headers).join()).toString('base64url');
    const head = ['v1', Date.now(), nonce, call.path.length, hasTenant, names].join('.');
    return `${head}.${sign(secret, head, call)}`;
  }

  /**
   * Gives what the proof vouches for, if it holds.
   * @param call Its path may start with more than was signed: the path of a `base-url`. It may
   * have more headers too.
   */
  accept(proof: unknown, call: ProvedCall): ProvedCall | undefined {
    const [whole, timeText, nonce, pathLength, hasTenant, names = '', signature] =
      (typeof proof === 'string' && PROOF.exec(proof)) || [];
    if (!whole || !nonce || !signature) return undefined;
    const time = Number(timeText);
    if (Math.abs(Date.now() - time) > LEEWAY || time <= this.forgottenUpTo) return undefined;
    const head = whole.slice(0, -signature.length - 1);
    const tenant = hasTenant === '1' ? call.tenant : undefined;
    const signed = {
      ...call,
      tenant,
      headers: headersNamed(names, call),
      path: call.path.slice(-Number(pathLength)),
    };
    const matches = (secret: string): boolean =>
      timingSafeEqual(Buffer.from(sign(secret, head, signed)), Buffer.from(signature));
    return this.secrets.some(matches) && this.isFirstUse(nonce, time) ? signed : undefined;
  }

  private isFirstUse(nonce: string, time: number): boolean {
    this.seen ??= new LRUCache({
      maxSize: MOST_NONCES,
      sizeCalculation: () => 1,
      dispose: (forgotten) => (this.forgottenUpTo = Math.max(this.forgottenUpTo, forgotten)),
    });
    if (this.seen.has(nonce)) return false;
    this.seen.set(nonce, time);
    return true;
  }
}

function headersNamed(encoded: string, { headers }: ProvedCall): ProvedCall['headers'] {
  const names = Buffer.from(encoded, 'base64url').toString().split(',').filter(Boolean);
  return Object.fromEntries(names.map((name) => [name, headers[name]]));
}

function sign(
  secret: string,
  head: string,
  { verb, path, method, tenant, headers, body }: ProvedCall,
): string {
  return createHmac('sha256', secret)
    .update(JSON.stringify([head, verb, path, method, tenant, headers]))
    .update(body)
    .digest('base64url');
}

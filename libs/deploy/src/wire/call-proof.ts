import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { LRUCache } from 'lru-cache';

/** Holds `v1.<time>.<nonce>.<length of the path>.<HMAC>`. */
export const PROOF_HEADER = 'keel-proof';

/** How far a proof's time may be from the receiver's clock, in milliseconds. */
const LEEWAY = 60_000;
const MOST_NONCES = 200_000;
const PROOF = /^v1\.(\d{1,15})\.([\w-]{16})\.(\d{1,6})\.([\w-]{43})$/;

/** All that a proof vouches for. */
export interface ProvedCall {
  readonly verb: string;
  /** With its query. */
  readonly path: string;
  /** The values of `keel-method` and `keel-tenant`. */
  readonly method: string;
  readonly tenant: string;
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
    const head = `v1.${Date.now()}.${randomBytes(12).toString('base64url')}.${call.path.length}`;
    return `${head}.${sign(secret, head, call)}`;
  }

  /** @param call Its path may start with more than was signed: the path of a `base-url`. */
  accept(proof: unknown, call: ProvedCall): boolean {
    const [whole, timeText, nonce, pathLength, signature] =
      (typeof proof === 'string' && PROOF.exec(proof)) || [];
    if (!whole || !nonce || !signature) return false;
    const time = Number(timeText);
    if (Math.abs(Date.now() - time) > LEEWAY || time <= this.forgottenUpTo) return false;
    const head = whole.slice(0, -signature.length - 1);
    const signed = { ...call, path: call.path.slice(-Number(pathLength)) };
    const matches = (secret: string): boolean =>
      timingSafeEqual(Buffer.from(sign(secret, head, signed)), Buffer.from(signature));
    return this.secrets.some(matches) && this.isFirstUse(nonce, time);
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

function sign(
  secret: string,
  head: string,
  { verb, path, method, tenant, body }: ProvedCall,
): string {
  return createHmac('sha256', secret)
    .update(JSON.stringify([head, verb, path, method, tenant]))
    .update(body)
    .digest('base64url');
}

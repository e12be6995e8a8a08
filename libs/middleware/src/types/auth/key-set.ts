import { Logger, ServiceUnavailableException } from '@nestjs/common';
import type { JSONWebKeySet, JWTVerifyGetKey } from 'jose';
import type { JwtAuthSchema } from './jwt-auth.schema.js';

const LARGEST_REPLY = 2 ** 20;
/** How long after their max age keys are still believed, while the provider cannot be reached. */
const GRACE = 3_600_000;
/** With no keys at all, nobody gets in, so the next try comes sooner than the cooldown. */
const RETRY_WHEN_EMPTY = 1_000;

type Timing = Pick<JwtAuthSchema, 'jwksMaxAge' | 'jwksCooldown' | 'jwksTimeout'>;

/**
 * An identity provider's keys. jose has such a cache too, but while the provider is down it asks
 * once for each token and refuses the keys that it has, and it reads a reply of any size.
 */
export class KeySet {
  private known: { readonly find: JWTVerifyGetKey; readonly at: number } | undefined;
  private askedAt = -Infinity;
  private asking: Promise<void> | undefined;
  private isDown = false;

  constructor(
    private readonly url: URL,
    private readonly timing: Timing,
    private readonly index: (keys: JSONWebKeySet) => JWTVerifyGetKey,
  ) {}

  /** A key that is not known may be a new one, so it is asked for, but once in each cooldown at most. */
  readonly find: JWTVerifyGetKey = async (header, token) => {
    if (this.age > this.timing.jwksMaxAge) {
      const refreshing = this.refresh();
      if (!this.isDown || !this.usable) await refreshing;
    }
    try {
      return await this.keys()(header, token);
    } catch (error) {
      if ((error as { code?: string }).code !== 'ERR_JWKS_NO_MATCHING_KEY') throw error;
      await this.refresh();
      return await this.keys()(header, token);
    }
  };

  /** Never rejects. Callers share the request that is under way. */
  async refresh(): Promise<void> {
    const { jwksCooldown, jwksMaxAge } = this.timing;
    const pause = Math.min(jwksCooldown, jwksMaxAge, this.usable ? Infinity : RETRY_WHEN_EMPTY);
    if (!this.asking && performance.now() - this.askedAt >= pause) {
      this.asking = this.ask().finally(() => {
        this.askedAt = performance.now();
        this.asking = undefined;
      });
    }
    await this.asking;
  }

  private get age(): number {
    return performance.now() - (this.known?.at ?? -Infinity);
  }

  private get usable(): JWTVerifyGetKey | undefined {
    return this.age <= this.timing.jwksMaxAge + GRACE ? this.known?.find : undefined;
  }

  /** A 401 would send a client with a good token back to sign in. */
  private keys(): JWTVerifyGetKey {
    if (this.usable) return this.usable;
    throw new ServiceUnavailableException('The token cannot be checked now. Try again later.');
  }

  private async ask(): Promise<void> {
    try {
      const keys = await download(this.url, this.timing.jwksTimeout);
      this.known = { find: this.index(keys as JSONWebKeySet), at: performance.now() };
      this.isDown = false;
    } catch (error) {
      const { message } = Object((error as Error).cause ?? error) as Error;
      const place = this.url.origin + this.url.pathname;
      if (!this.isDown) new Logger('Middleware').warn(`No keys from ${place}: ${message}`);
      this.isDown = true;
    }
  }
}

async function download(url: URL, timeout: number): Promise<unknown> {
  const reply = await fetch(url, {
    headers: { accept: 'application/jwk-set+json, application/json' },
    redirect: 'manual',
    signal: AbortSignal.timeout(timeout),
  });
  if (reply.status !== 200 || !reply.body) {
    await reply.body?.cancel();
    throw new Error(`it answers ${reply.status}. Set jwks_uri to the URL of the keys themselves.`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of reply.body as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > LARGEST_REPLY) throw new Error('its reply is over 1 MiB.');
    chunks.push(chunk);
  }
  return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
}

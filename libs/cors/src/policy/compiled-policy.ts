import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '@keel/promises';
import {
  FORBIDDEN_METHODS,
  isName,
  isNameList,
  listAmong,
  SAFELISTED_METHODS,
} from '../fetch-standard.js';
import { copyOptions } from '../options/copy-options.js';
import type { CorsPolicy, NormalizedCorsOptions } from '../options/cors.options.js';
import type { PolicySettings } from '../options/policy.schema.js';
import { createOriginCheck, listsAnyOrigin, type OriginCheck } from './origin-check.js';
import { andThen, type Header, type Refusal, type Rules, type Verdict } from './verdict.js';

/** The most characters of Access-Control-Request-Headers that are read. */
export const LONGEST_HEADER_LIST = 4096;
const LONGEST_METHOD = 64;

const PRIVATE_NETWORK: Header = { name: 'access-control-allow-private-network', value: 'true' };

/** A policy with everything worked out that does not depend on the request. */
export class CompiledPolicy implements CorsPolicy, Rules {
  readonly variesByOrigin: boolean;
  readonly successStatus: number;
  readonly continuesPreflight: boolean;

  /** Whether the answer is `*`, the same for everyone. */
  private readonly isPublic: boolean;
  private readonly checkOrigin: OriginCheck;
  /** Undefined where any is allowed. */
  private readonly methods: NameList | undefined;
  private readonly allowedHeaders: NameList | undefined;
  /** Passes the usual request in one step. `checkHeaders` finds the name at fault in another. */
  private readonly listedHeaders: RegExp | undefined;
  private readonly actualHeaders: readonly Header[];
  private readonly preflightHeaders: readonly Header[];
  /** All of a preflight's headers, where they echo nothing. */
  private readonly listedPermits: readonly Header[] | undefined;

  /** @param name How messages speak of it, such as `the policy "admin"`. */
  constructor(
    private readonly settings: PolicySettings,
    private readonly name: string,
  ) {
    const { credentials, exposedHeaders, maxAge } = settings;
    this.isPublic = listsAnyOrigin(settings) && !credentials;
    this.variesByOrigin = !this.isPublic && settings.origin !== false;
    this.successStatus = settings.optionsSuccessStatus;
    this.continuesPreflight = settings.preflightContinue;
    this.checkOrigin = this.isPublic ? () => undefined : createOriginCheck(settings, name);
    this.methods = nameList(settings.methods, (method) => method);
    this.allowedHeaders = nameList(settings.allowedHeaders, (header) => header.toLowerCase());

    const always = header('access-control-allow-credentials', credentials ? 'true' : '');
    const exposed = header('access-control-expose-headers', exposedHeaders.join(','));
    this.actualHeaders = [...always, ...exposed];
    this.preflightHeaders = [...always, ...header('access-control-max-age', String(maxAge ?? ''))];
    const { methods, allowedHeaders } = this;
    this.listedHeaders = allowedHeaders?.names.size
      ? listAmong([...allowedHeaders.names])
      : undefined;
    this.listedPermits =
      methods && allowedHeaders && this.permitting(methods.text, allowedHeaders.text);
    Object.freeze(this);
  }

  options(): NormalizedCorsOptions {
    return copyOptions(this.settings);
  }

  judge(request: IncomingMessage): MaybePromise<Verdict> {
    const { origin } = request.headers;
    // A constant answer goes out with no Origin too, so that a cached copy suits every caller.
    if (this.isPublic) return this.grant('*', this.actualHeaders);
    if (origin === undefined) return this.refuse('origin', '');
    const refusal = this.checkOrigin(origin, request);
    if (refusal === undefined) return this.grant(origin, this.actualHeaders);
    return andThen(refusal, (settled) => settled ?? this.grant(origin, this.actualHeaders));
  }

  judgePreflight(request: IncomingMessage, isNarrow: boolean): MaybePromise<Verdict> {
    const { headers } = request;
    const { origin = '' } = headers;
    const method = headers['access-control-request-method'] ?? '';
    const names = headers['access-control-request-headers'] ?? '';
    const isWithinLimits = method.length <= LONGEST_METHOD && names.length <= LONGEST_HEADER_LIST;
    const areListed = isWithinLimits && this.listedHeaders?.test(names) === true;
    if (!isWithinLimits || !isName(method) || !(areListed || isNameList(names))) {
      return this.refuse('malformed-preflight', '');
    }

    return andThen(this.checkOrigin(origin, request), (originRefusal) => {
      const refusal =
        originRefusal ??
        this.checkMethod(method) ??
        (areListed ? undefined : this.checkHeaders(names));
      if (refusal) return refusal;
      const allowOrigin = this.isPublic ? '*' : origin;
      const granted = isNarrow
        ? this.permitting(method, names)
        : (this.listedPermits ??
          this.permitting(this.methods?.text ?? method, this.allowedHeaders?.text ?? names));
      if (headers['access-control-request-private-network'] !== 'true') {
        return this.grant(allowOrigin, granted);
      }
      if (!this.settings.privateNetwork) return this.refuse('private-network', origin);
      return this.grant(allowOrigin, [...granted, PRIVATE_NETWORK]);
    });
  }

  private permitting(methods: string, names: string): Header[] {
    const granted = this.preflightHeaders.slice();
    granted.push({ name: 'access-control-allow-methods', value: methods });
    if (names !== '') granted.push({ name: 'access-control-allow-headers', value: names });
    return granted;
  }

  private checkMethod(method: string): Refusal | undefined {
    const isAllowed = this.methods
      ? this.methods.names.has(method) || SAFELISTED_METHODS.has(method)
      : !FORBIDDEN_METHODS.has(method.toUpperCase());
    return isAllowed ? undefined : this.refuse('method', method);
  }

  private checkHeaders(list: string): Refusal | undefined {
    if (!this.allowedHeaders) return undefined;
    for (const item of list.toLowerCase().split(',')) {
      const name = item.trim();
      if (name !== '' && !this.allowedHeaders.names.has(name)) return this.refuse('header', name);
    }
    return undefined;
  }

  private grant(allowOrigin: string, headers: readonly Header[]): Verdict {
    return { allowed: true, policy: this.name, allowOrigin, headers };
  }

  private refuse(reason: Refusal['reason'], subject: string): Refusal {
    return { allowed: false, policy: this.name, reason, subject };
  }
}

interface NameList {
  readonly names: ReadonlySet<string>;
  /** The list as a header's value. */
  readonly text: string;
}

function nameList(names: readonly string[], fold: (name: string) => string): NameList | undefined {
  return names.includes('*')
    ? undefined
    : { names: new Set(names.map(fold)), text: names.join(',') };
}

function header(name: Header['name'], value: string): Header[] {
  return value === '' ? [] : [{ name, value }];
}

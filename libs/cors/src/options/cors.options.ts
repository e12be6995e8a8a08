import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '@keel/promises';
import type { Danger } from '../origins/origin-risks.js';

export type StaticOrigin = boolean | string | RegExp | readonly (string | RegExp)[];

/** The `origin` function of `app.enableCors()`. An error, thrown or passed on, allows nothing. */
export type OriginCallback = (
  origin: string,
  callback: (error: Error | null, allowed?: StaticOrigin) => void,
) => unknown;

/** One CORS policy. It inherits nothing from any other. */
export interface CorsOptions {
  /**
   * Who may call: origins, patterns (`https://*.example.com`, `http://localhost:*`), RegExps, a
   * callback, `'*'` or `true` for anyone, or `false` for no one. Default `'*'` where the key is
   * left out and another option is set, as in enableCors. `undefined` is an error.
   */
  origin?: StaticOrigin | OriginCallback;
  /** Decides with the request at hand, instead of `origin`. Only `true` allows. No default. */
  allowOrigin?: (origin: string, request: IncomingMessage) => MaybePromise<boolean>;
  /**
   * `'*'` for any. Browsers allow GET, HEAD and POST whatever this says.
   * Default GET, HEAD, PUT, PATCH, POST, DELETE.
   */
  methods?: string | readonly string[];
  /** The request headers that a page may set. Default `'*'`: whatever the browser asks for. */
  allowedHeaders?: string | readonly string[];
  /** The response headers that a page may read besides the safelisted ones. Default none. */
  exposedHeaders?: string | readonly string[];
  /** Lets pages send cookies and read the answers. Default false. */
  credentials?: boolean | string;
  /** How long a preflight is cached: seconds, or text such as `'12h'`. Default the browser's 5 s. */
  maxAge?: number | string;
  /** The status of an allowed preflight. Default 204. */
  optionsSuccessStatus?: number | string;
  /** Passes an allowed preflight on to the path's `@Options` handler, if any. Default false. */
  preflightContinue?: boolean | string;
  /** Answers the legacy Private Network Access header. Default false. */
  privateNetwork?: boolean | string;
  /** The risks that you accept, each of which otherwise stops start-up. Default none. */
  dangerouslyAllow?: readonly Danger[];
}

/** A policy's options as they were understood: no text stands for a list, a number or a boolean. */
export interface NormalizedCorsOptions extends CorsOptions {
  methods?: string[];
  allowedHeaders?: string[];
  exposedHeaders?: string[];
  credentials?: boolean;
  /** In seconds. */
  maxAge?: number;
  optionsSuccessStatus?: number;
  preflightContinue?: boolean;
  privateNetwork?: boolean;
  dangerouslyAllow?: Danger[];
}

/** A checked, immutable policy from `createCorsPolicy`, for `resolvePolicy` to return. */
export interface CorsPolicy {
  /** Normalised options that make the same policy again. */
  options(): NormalizedCorsOptions;
}

/** The module's own policy, and what holds for all policies. */
export interface CorsModuleOptions extends CorsOptions {
  /** Policies by name, for `@Cors('name')` and `resolvePolicy`. Default none. */
  policies?: Record<string, CorsOptions>;
  /**
   * Chooses a policy, or its name, for a request whose route has none; undefined stands for the
   * module's own. A preflight carries no cookies or custom headers to choose by. No default.
   */
  resolvePolicy?: (request: IncomingMessage) => MaybePromise<CorsPolicy | string | undefined>;
  /** Puts `CorsOriginGuard` on every route. Default false. */
  rejectDisallowedOrigins?: boolean | string;
  /** Says why a request was refused, in the log and in the response. Default false. */
  debug?: boolean | string;
}

import { FORBIDDEN_METHODS } from '../fetch-standard.js';
import { parseOrigin } from '../origins/serialized-origin.js';
import { LONGEST_HEADER_LIST } from './compiled-policy.js';
import type { Refusal, CorsRefusalReason } from './verdict.js';

const LONGEST_SHOWN = 120;

/** A `fetch()` call that a page might make. */
export interface CorsQuestion {
  /** The page's origin, exactly as a browser sends it. */
  origin: string;
  /** Default GET. */
  method?: string;
  /** The headers as given to `fetch()`, or the names that its preflight lists. Default none. */
  headers?: string | readonly string[] | Readonly<Record<string, string>>;
  /** The path with any global prefix, or the whole URL. Without one, no route's decorator counts. */
  path?: string;
  /** The Host header, for `resolvePolicy` and `@Controller({ host })`. Default none. */
  host?: string;
  /** Whether the call has `credentials: 'include'`. Default false. */
  credentials?: boolean;
}

/** What a browser would make of a call. */
export interface CorsExplanation {
  /** Whether the page gets to read the response. */
  allowed: boolean;
  /** Whether the browser asks first, with a preflight. */
  preflight: boolean;
  /** The verdict in words. For a refusal, also the remedy. */
  message: string;
  /** A stable name for why it is refused. */
  reason?: CorsRefusalReason;
  /** The option that would allow it, where there is one. */
  option?: string;
  /** The response headers that the page may read besides the safelisted ones. */
  exposedHeaders: string[];
}

export interface RefusalText {
  readonly reason: CorsRefusalReason;
  readonly option?: string;
  /** Printable ASCII of a bounded length, so it is safe in a header or a log line. */
  readonly message: string;
}

export function describeRefusal(refusal: Refusal): RefusalText {
  const reason = preciseReason(refusal);
  const [option, text] = wordsFor(reason, refusal);
  const message = `Refused by ${refusal.policy}: ${text}`.replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return { reason, ...(option !== undefined && { option }), message };
}

/** A look-up in a list does not stop to ask why an origin is not there. */
function preciseReason({ reason, subject = '' }: Refusal): CorsRefusalReason {
  if (reason !== 'origin' || parseOrigin(subject)) return reason;
  return subject === 'null' || subject === 'file://' ? 'null-origin' : 'malformed-origin';
}

function wordsFor(reason: CorsRefusalReason, refusal: Refusal): [string | undefined, string] {
  const { subject = '', option = 'origin' } = refusal;
  const shown = JSON.stringify(subject.slice(0, LONGEST_SHOWN));
  switch (reason) {
    case 'no-policy':
      if (refusal.isOptOut) {
        return [undefined, 'this route is closed to other origins. Remove @NoCors to open it.'];
      }
      return [
        'origin',
        'no policy covers this route. Give it @Cors, or give the module an origin.',
      ];
    case 'origin':
      return [option, `the origin ${shown} is not allowed. Allow it in ${option}.`];
    case 'malformed-origin':
      return [undefined, `${shown} is not scheme://host[:port] as a browser writes it.`];
    case 'null-origin':
      return [
        'dangerouslyAllow',
        `the origin ${shown} needs "null-origin" in dangerouslyAllow, and a place in ${option}.`,
      ];
    case 'callback-failed':
      return [option, `the ${option} callback gave an error for ${shown}, which allows nothing.`];
    case 'resolver-failed':
      return ['resolvePolicy', 'it threw, or returned neither a policy nor a known name.'];
    case 'method':
      return wordsForMethod(subject, shown);
    case 'header':
      return ['allowedHeaders', `the header ${shown} is not allowed. Add it to allowedHeaders.`];
    case 'malformed-preflight':
      return [
        undefined,
        `the requested method or headers are malformed, or over ${LONGEST_HEADER_LIST} characters.`,
      ];
    case 'private-network':
      return ['privateNetwork', 'the page asks for private network access. Set privateNetwork.'];
    case 'credentials':
      return ['credentials', 'the call includes credentials. Set credentials: true.'];
  }
}

function wordsForMethod(method: string, shown: string): [string | undefined, string] {
  const upper = method.toUpperCase();
  if (FORBIDDEN_METHODS.has(upper)) return [undefined, `no page may use the method ${shown}.`];
  const remedy = upper === method ? 'Add it to methods.' : 'Send it in upper case.';
  return ['methods', `the method ${shown} is not allowed. ${remedy}`];
}

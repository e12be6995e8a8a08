import { InputError, type InputField } from '@keel/api';
import { isRecord } from '@keel/options';
import type { PathTemplate } from '../routes/path-template.js';
import type { ServiceRoute, ServiceRouter } from '../services/service-router.js';
import { copyArgument } from '../wire/copy-value.js';
import { atomOf } from '../wire/value-kinds.js';

/** Servers and proxies refuse a request line of about 8 kB. */
const LONGEST_URL = 8000;
/** Express drops the query's later pairs without a word. */
const MOST_QUERY_VALUES = 1000;
const HEADER_TEXT = /^[\t\x20-\x7e\xa0-\xff]*$/;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** A call as the request that an outside client would send. */
export interface CallRequest {
  readonly params: Record<string, string>;
  readonly query: Record<string, string | string[]>;
  readonly headers: Record<string, string>;
  readonly body: unknown;
  /** The encoded query, with its `?`, or nothing. */
  readonly search: string;
}

/**
 * Spreads a call's argument over the parts of a request. A local call takes this way too, so that
 * whatever HTTP would change or refuse is changed or refused in a monolith as well.
 */
export class CallRequestBuilder {
  private readonly fields: readonly InputField[];
  /** Routes that a router would prefer, if a value were equal to their text. */
  private readonly rivals: readonly PathTemplate[];

  constructor(
    private readonly route: ServiceRoute,
    { routes }: ServiceRouter,
  ) {
    const count = route.path.parameters.length;
    this.fields = route.input?.fields ?? [];
    this.rivals = routes
      .filter(({ verb, path }) => verb === route.verb && path.parameters.length < count)
      .map(({ path }) => path);
  }

  /** @throws InputError for an argument that no request could carry. */
  build(argument: unknown): CallRequest {
    const input = argument ?? {};
    if (!isRecord(input) && this.fields.length > 0) throw refusal('input', 'must be an object');
    const params: CallRequest['params'] = {};
    const query: CallRequest['query'] = {};
    const headers: CallRequest['headers'] = {};
    const pairs: string[] = [];
    let fields: Record<string, unknown> | undefined;
    let wholeBody: unknown;

    for (const field of this.fields) {
      const { name, source } = field;
      const value = (input as Record<string, unknown>)[field.property];
      if (source === 'path') params[name] = pathText(field, value);
      else if (value === undefined) continue;
      else if (source === 'whole-body') wholeBody = bodyValue(field, value);
      else if (source === 'body') (fields ??= {})[name] = bodyValue(field, value);
      else {
        const texts = textsOf(field, value);
        const [first] = texts;
        if (first === undefined) continue;
        if (source === 'header') {
          headers[name] = headerText(field, texts);
        } else {
          query[name] = texts.length === 1 ? first : texts;
          for (const text of texts)
            pairs.push(`${encodeURIComponent(name)}=${encodeURIComponent(text)}`);
        }
      }
    }

    const search = pairs.length > 0 ? `?${pairs.join('&')}` : '';
    this.checkUrl(fillPath(this.route.path, params), search, pairs.length);
    const body =
      fields && isRecord(wholeBody) ? { ...wholeBody, ...fields } : (fields ?? wholeBody);
    return { params, query, headers, body, search };
  }

  private checkUrl(path: string, search: string, queryValues: number): void {
    if (path.length + search.length > LONGEST_URL || queryValues > MOST_QUERY_VALUES) {
      throw refusal('input', 'is too long for a URL, so its route needs a body');
    }
    if (this.rivals.some((rival) => rival.matches(path))) {
      throw refusal(this.route.path.parameters.join(', '), 'would lead to another route');
    }
  }
}

export function fillPath(path: PathTemplate, params: CallRequest['params']): string {
  return path.fill((name) => encodeURIComponent(params[name] ?? ''));
}

function pathText(field: InputField, value: unknown): string {
  const [text = '', second] = textsOf(field, value);
  if (text === '') throw refusal(field.name, 'is required', 'REQUIRED');
  if (second !== undefined) throw refusal(field.name, 'must be one value, not a list');
  // No encoding protects these: URL parsers read %2E%2E as a step up too.
  if (text === '.' || text === '..') throw refusal(field.name, 'must not be only dots');
  return text;
}

function headerText(field: InputField, texts: readonly string[]): string {
  const text = texts.join(', ').trim();
  if (!HEADER_TEXT.test(text)) throw refusal(field.name, 'must be text that a header can hold');
  return text;
}

function textsOf(field: InputField, value: unknown): string[] {
  const values: unknown[] = Array.isArray(value) ? value : [value];
  const items = values.filter((item) => item !== undefined && item !== null);
  return items.map((item) => {
    const isScalar = typeof item === 'object' ? atomOf(item) : typeof item !== 'function';
    if (!isScalar) throw refusal(field.name, 'must be a single value, since it travels as text');
    const text = guarded(field, () => field.toText(item));
    if (LONE_SURROGATE.test(text)) throw refusal(field.name, 'must be well-formed text');
    return text;
  });
}

function bodyValue(field: InputField, value: unknown): unknown {
  return guarded(field, () => copyArgument(value));
}

function guarded<T>(field: InputField, convert: () => T): T {
  try {
    return convert();
  } catch (error) {
    throw refusal(field.name, `cannot be sent: ${(error as Error).message}`);
  }
}

function refusal(field: string, problem: string, code = 'INVALID_TYPE'): InputError {
  return new InputError([{ field, code, message: `${field} ${problem}` }]);
}

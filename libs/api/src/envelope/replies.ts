import { parseNumber } from '@keel/options';
import { Expose } from 'class-transformer';
import { asReply, type PageMeta, type ReplyStatus, type SuccessEnvelope } from './reply-mark.js';

/** Under `excludeExtraneousValues`, ClassSerializerInterceptor would empty a plain object. */
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- it only carries metadata
export class Envelope {}
for (const key of ['status', 'message', 'data', 'meta', 'keelReply'])
  Expose()(Envelope.prototype, key);

class Meta implements PageMeta {
  @Expose() readonly page: number;
  @Expose() readonly page_size: number;
  @Expose() readonly total: number;
  @Expose() readonly total_pages: number;
  @Expose() readonly has_next: boolean;
  @Expose() readonly has_prev: boolean;

  constructor(options: PageOptions) {
    this.page = count(options, 'page', 1);
    this.page_size = count(options, 'pageSize', 1);
    this.total = count(options, 'total', 0);
    this.total_pages = Math.ceil(this.total / this.page_size);
    this.has_next = this.page < this.total_pages;
    this.has_prev = this.page > 1;
  }
}

/** Which page a list of items is. */
export interface PageOptions {
  /** The first page is 1. */
  readonly page: number;
  /** The most items on a page. */
  readonly pageSize: number;
  /** The items on all pages. It may be text, as `pg` gives for `count(*)`. */
  readonly total: number | string | bigint;
}

/** A 200 with data and, if given, a message. `@HttpCode()` may choose another status. */
export function ok<T>(data: T, message?: string): SuccessEnvelope<T> {
  return reply(successEnvelope(data, message), 200);
}

/** A 201 with data and, if given, a message. */
export function created<T>(data: T, message?: string): SuccessEnvelope<T> {
  return reply(successEnvelope(data, message), 201);
}

/** A 204 with no body. */
export function noContent(): SuccessEnvelope<null> {
  return reply(successEnvelope(null), 204);
}

/** A 200 with one page of a list, and `meta` that says where the page stands. */
export function page<T>(
  items: readonly T[],
  options: PageOptions,
): SuccessEnvelope<readonly T[]> & { readonly meta: PageMeta } {
  return reply({ ...successEnvelope(items), meta: new Meta(options) }, 200);
}

/** JSON has no undefined, and `data` must always be there. */
export function successEnvelope<T>(data: T, message?: string): SuccessEnvelope<T> {
  const present = (data ?? null) as T;
  return message === undefined
    ? { status: 'success', data: present }
    : { status: 'success', message, data: present };
}

function reply<E extends SuccessEnvelope>(envelope: E, status: ReplyStatus): E {
  return asReply(Object.assign(new Envelope(), envelope), status);
}

function count(options: PageOptions, key: keyof PageOptions, least: number): number {
  const given = String(options[key]);
  const number = parseNumber(given);
  if (number !== undefined && Number.isSafeInteger(number) && number >= least) return number;
  throw new RangeError(
    `page() needs a whole number of at least ${least} for ${key}, not ${given}. ` +
      `If it comes from the request, check it with @IsInt() and @Min(${least}).`,
  );
}

import type { ServerResponse } from 'node:http';

/** The revisions of draft-ietf-httpapi-ratelimit-headers at which the headers took another form. */
export const HEADER_FORMS = ['draft-6', 'draft-8', 'draft-12', 'none'] as const;

export type HeaderForm = (typeof HEADER_FORMS)[number];

/** What a client is told of one limit. Times are in seconds. */
export interface Quota {
  readonly max: number;
  readonly window: number;
  readonly remaining: number;
  readonly reset: number;
}

export function announce(response: ServerResponse, form: HeaderForm, quota: Quota): void {
  if (form === 'draft-6') announceApart(response, quota);
  else if (form !== 'none') announceAsItem(response, form, quota);
}

/** Of several limits on one request, these tell of the one with the least left. */
function announceApart(response: ServerResponse, { max, window, remaining, reset }: Quota): void {
  if (Number(response.getHeader('RateLimit-Remaining')) < remaining) return;
  if (!response.hasHeader('RateLimit'))
    response.setHeader('RateLimit-Policy', `${max};w=${window}`);
  response.setHeader('RateLimit-Limit', max);
  response.setHeader('RateLimit-Remaining', remaining);
  response.setHeader('RateLimit-Reset', reset);
}

/** Each limit on a request adds an item to both lists, under a name that no other has. */
function announceAsItem(response: ServerResponse, form: HeaderForm, quota: Quota): void {
  const { max, window, remaining, reset } = quota;
  const listed = (header: string): string[] =>
    response.hasHeader('RateLimit') ? String(response.getHeader(header)).split(', ') : [];
  const [policies, limits] = [listed('RateLimit-Policy'), listed('RateLimit')];
  const name = `"${max}-in-${window}s${limits.length === 0 ? '' : `-${limits.length + 1}`}"`;
  const left = form === 'draft-8' ? `r=${remaining};t=${reset}` : `a=${remaining};w=${reset}`;
  response.setHeader('RateLimit-Policy', [...policies, `${name};q=${max};w=${window}`].join(', '));
  response.setHeader('RateLimit', [...limits, `${name};${left}`].join(', '));
}

import { RequestHook, type RequestContext } from '@keel/platform';
import { Injectable } from '@nestjs/common';
import type { RequestSettings } from '../yaml/service.schema.js';

/** Gives a new object with the headers that a call takes over from the request it is made for. */
export type HeaderSource = () => Record<string, string>;

/** The names of the headers that are forwarded, and no others. */
export function forwardedNames(settings: RequestSettings, withCredentials: boolean): string[] {
  const credentials = withCredentials ? ['authorization'] : [];
  return [
    ...credentials,
    settings['request-id-header'],
    'traceparent',
    ...settings['forward-headers'],
  ];
}

@Injectable()
export class ForwardedHeaders {
  constructor(private readonly hook: RequestHook) {}

  /** Following requests has a cost, so it starts only with the first source that needs it. */
  source(names: readonly string[], settings: RequestSettings): HeaderSource {
    if (names.length === 0) return () => ({});
    const currentRequest = this.hook.trackRequests();
    return () => pick(currentRequest(), names, settings['request-id-header']);
  }
}

function pick(
  context: RequestContext | undefined,
  names: readonly string[],
  idHeader: string,
): Record<string, string> {
  const headers: Record<string, string> = {};
  if (!context) return headers;
  for (const name of names) {
    const assigned = name === idHeader ? context.requestId : undefined;
    const value = assigned ?? context.request.headers[name];
    if (typeof value === 'string') headers[name] = value;
  }
  return headers;
}

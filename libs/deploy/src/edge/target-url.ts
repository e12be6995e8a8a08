import { withoutQuery } from '@keel/platform';
import type { ProxyDefinition } from '../yaml/deployment.schema.js';
import { isUnder, withoutPrefix } from './url-prefix.js';

/** `..` as a segment, in any spelling that a server behind the proxy might resolve. */
const STEP_UP = /(?:^|[/\\]|%2f|%5c)(?:\.|%2e){2}(?:$|[/\\;]|%2f|%5c)/i;

/** What a proxy asks its target for. Undefined for a URL that would leave the target's own path. */
export function targetUrl(definition: ProxyDefinition, url = '/'): string | undefined {
  const { prefix, rewrite, 'strip-prefix': strips } = definition;
  const sent = withoutQuery(url);
  const early = replace(sent, rewrite?.['path-pattern'], rewrite?.['path-replacement']);
  const kept = strips && isUnder(early, prefix) ? withoutPrefix(early, prefix) : early;
  const path = replace(kept, rewrite?.from, rewrite?.to);
  if ([sent, kept, path].some((each) => STEP_UP.test(each))) return undefined;
  return withoutPrefix(path, '') + url.slice(sent.length);
}

function replace(path: string, pattern: RegExp | undefined, replacement = ''): string {
  return pattern ? path.replace(pattern, replacement) : path;
}

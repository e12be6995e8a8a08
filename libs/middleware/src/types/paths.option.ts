import { explained, ListOption, Option, readerOf, StringOption } from '@keel/options';
import { Matches } from 'class-validator';
import picomatch from 'picomatch';

/** Whether a path is one of those listed. */
export type PathMatcher = (path: string) => boolean;

export const matchesNothing: PathMatcher = () => false;

/** A comma inside braces belongs to the glob: `/v{1,2}/health`. */
const LIST_COMMA = /,(?![^{]*\})/;

const readGlobs = readerOf(
  ListOption(
    StringOption(),
    Matches(
      /^[/*]/,
      explained('is not a path.', { hint: 'Start it with "/", and quote a glob that has commas.' }),
    ),
  ),
);

/** Paths or globs, read as a `PathMatcher`. A trailing slash makes no difference. */
export function PathsOption(): PropertyDecorator {
  return Option({
    read: (value, issues): PathMatcher => {
      const listed = typeof value === 'string' ? split(value) : value;
      const globs = (readGlobs(listed, issues) as string[]).map(toGlob);
      const isMatch = picomatch(globs, { dot: true, windows: false });
      return (path) => isMatch(withoutTrailingSlash(path));
    },
  });
}

function split(text: string): string[] {
  return text
    .split(LIST_COMMA)
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

/** After a leading slash, picomatch takes a globstar for one segment or more, and not for none. */
function toGlob(text: string): string {
  return withoutTrailingSlash(text.startsWith('/**/') ? text.slice(1) : text);
}

function withoutTrailingSlash(path: string): string {
  return path.length > 1 && path.endsWith('/') ? path.slice(0, -1) : path;
}

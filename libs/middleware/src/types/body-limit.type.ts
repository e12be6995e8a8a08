import { parseOptions, SizeOption } from '@keel/options';
import { routeSetting } from '../chain/traits.js';
import type { TypeEntry } from '../registry/catalog.js';
import { matchesNothing, PathsOption, type PathMatcher } from './paths.option.js';

class BodyLimitSchema {
  @SizeOption() maxSize: number = 10 * 2 ** 20;
  @PathsOption() skipOnPath: PathMatcher = matchesNothing;
}

export const bodyLimitType: TypeEntry = {
  aliases: { skipOnPath: ['skipPaths', 'skipPath'] },
  create(config) {
    const { maxSize, skipOnPath } = parseOptions('body_limit', BodyLimitSchema, config);
    const bodyLimit = (path: string): number | undefined =>
      skipOnPath(path) ? undefined : maxSize;
    return routeSetting({ bodyLimit });
  },
};

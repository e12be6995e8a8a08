import { NAMED_LEVELS, SHORT_BODY } from '../codings/levels.js';
import type { Recipe } from '../codings/recipe.js';
import { BodyCache } from '../encoding/body-cache.js';
import { WorkQueue } from '../encoding/work-queue.js';
import type { CompressionSchema } from '../options/compression-options.schema.js';
import { CodingChooser, type BodyKind } from './coding-chooser.js';
import { contentTypeRule } from './content-types.js';

const DEFAULT_THRESHOLD = 1024;
const DEFAULT_CACHE_SIZE = 16 * 1024 * 1024;
const MARKUP = /html|css|xml/i;

/** Validated options, ready for requests. A route's policy shares what it does not set. */
export class CompressionPolicy {
  readonly isOn: boolean;
  readonly threshold: number;
  readonly admitsType: (contentType: string) => boolean;
  readonly filter: CompressionSchema['filter'];
  readonly cache: BodyCache;
  readonly queue: WorkQueue;
  private readonly level: number;
  private readonly padding: number;
  private readonly chooser: CodingChooser;

  constructor(options: Readonly<CompressionSchema>, parent?: CompressionPolicy) {
    const { encodings, excludedContentTypes: excluded, cache } = options;
    this.level = options.level ?? parent?.level ?? NAMED_LEVELS.balanced;
    this.isOn = this.level !== 0;
    // An empty body has nothing to compress, even for a threshold of 0.
    this.threshold = Math.max(options.threshold ?? parent?.threshold ?? DEFAULT_THRESHOLD, 1);
    this.padding = options.padding ?? parent?.padding ?? 0;
    this.filter = options.filter ?? parent?.filter;
    this.chooser = parent && !encodings ? parent.chooser : new CodingChooser(encodings);
    this.admitsType = parent && !excluded ? parent.admitsType : contentTypeRule(excluded ?? []);
    this.cache =
      parent && cache === undefined ? parent.cache : new BodyCache(cache ?? DEFAULT_CACHE_SIZE);
    this.queue = parent?.queue ?? new WorkQueue();
  }

  /** How to encode for a client, unless it wants no coding that is on offer. */
  recipeFor(
    acceptEncoding: string | undefined,
    contentType: string,
    size: number | undefined,
  ): Recipe | undefined {
    if (!acceptEncoding) return undefined;
    const { level, padding } = this;
    const isJson = contentType.includes('json');
    const coding = this.chooser.choose(acceptEncoding, this.kindOf(contentType, isJson, size));
    return coding && { coding, level, padding, isJson };
  }

  private kindOf(contentType: string, isJson: boolean, size: number = Infinity): BodyKind {
    if (!isJson) return MARKUP.test(contentType) ? 'markup' : 'other';
    return this.level === NAMED_LEVELS.balanced && size <= SHORT_BODY ? 'shortJson' : 'other';
  }
}

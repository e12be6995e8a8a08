import {
  ChoiceOption,
  explained,
  FunctionOption,
  IntegerOption,
  ListOption,
  Option,
  parseBoolean,
  parseNumber,
  parseOptions,
  readerOf,
  SizeOption,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { Matches } from 'class-validator';
import { AVAILABLE_CODINGS } from '../codings/codecs.js';
import { NAMED_LEVELS } from '../codings/levels.js';
import { CODINGS, type Coding } from '../codings/recipe.js';
import type { CompressionOptions } from './compression-options.interface.js';

const MEDIA_RANGE = /^\s*(\*\/\*|[\w.+-]+\/(\*|[\w.+-]+))\s*(;.*)?$/;

const readLevelNumber = readerOf(IntegerOption({ min: -1, max: 9 }));
const readLevelName = readerOf(ChoiceOption(Object.keys(NAMED_LEVELS)));
const readSize = readerOf(SizeOption());

/** It has no defaults, so that a route can tell what it sets from what it inherits. */
export class CompressionSchema {
  @SizeOption()
  threshold?: number;

  /** On gzip's scale, whichever way it was typed. */
  @Option({ read: readLevel })
  level?: number;

  @ListOption(ChoiceOption(CODINGS))
  encodings?: Coding[];

  @ListOption(
    StringOption(),
    Matches(
      MEDIA_RANGE,
      explained('is not a content type.', { hint: 'Use a form such as "text/csv" or "image/*".' }),
    ),
  )
  excludedContentTypes?: string[];

  @FunctionOption()
  filter?: CompressionOptions['filter'];

  /** 0 for no cache. */
  @Option({
    read: (value, issues) => (parseBoolean(value) === false ? 0 : readSize(value, issues)),
  })
  cache?: number;

  @SizeOption({ max: 64 * 1024 })
  padding?: number;
}

export class CompressionModuleSchema extends CompressionSchema {
  @ChoiceOption(['all', 'decorated'])
  scope: 'all' | 'decorated' = 'all';
}

/** @throws ConfigError with every problem. */
export function parseCompressionOptions<T extends CompressionSchema>(
  subject: string,
  schema: new () => T,
  input: unknown,
): Readonly<T> {
  return parseOptions(subject, schema, input, checkEncodings);
}

function readLevel(value: unknown, issues: IssueCollector): unknown {
  if (parseNumber(value) !== undefined) return readLevelNumber(value, issues);
  const name = readLevelName(value, issues) as keyof typeof NAMED_LEVELS | undefined;
  return name && NAMED_LEVELS[name];
}

function checkEncodings({ encodings }: CompressionSchema, issues: IssueCollector): void {
  const here = issues.at('encodings');
  const hasRefusedItems = issues.issues.some(({ path }) => path.startsWith(here.path));
  if (encodings?.length === 0 && !hasRefusedItems) {
    const hint = 'Name a coding such as "gzip", or set level to 0 to turn compression off.';
    here.add({ code: 'missing', message: 'The list is empty.', hint });
  }
  for (const coding of encodings ?? []) {
    if (AVAILABLE_CODINGS.includes(coding)) continue;
    here.add({
      code: 'unsupported',
      value: coding,
      message: `is not in Node ${process.versions.node}.`,
      hint: 'Use Node 22.15 or later, or leave the option out to get what this Node has.',
    });
  }
}

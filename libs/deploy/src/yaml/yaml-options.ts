import { validateHeaderName, validateHeaderValue } from 'node:http';
import {
  isRecord,
  ListOption,
  mapHint,
  Option,
  optionKeys,
  readerOf,
  readOptions,
  respell,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import type { Type } from '@nestjs/common';

/** Headers that frame a message or name its target. Only the client may set them. */
const FRAMING_HEADERS =
  /^(host|connection|upgrade|expect|te|transfer-encoding|accept-encoding|content-(length|type|encoding)|keel-.*)$/;

const readText = readerOf(StringOption());

/** Reads a block of YAML, whose keys may be spelt in kebab, snake or camel case. */
export function readBlock<T extends object>(
  schema: Type<T>,
  value: unknown,
  issues: IssueCollector,
): T {
  if (!isRecord(value)) return readOptions(schema, value ?? undefined, issues);
  const entries = Object.entries(respell(optionKeys(schema), value, issues));
  // A key may have nothing after it, as when its entries are commented out.
  return readOptions(
    schema,
    Object.fromEntries(
      entries.filter(([key, entry]) => entry !== null || !optionKeys(schema).includes(key)),
    ),
    issues,
  );
}

/** Reads blocks by name. A name with nothing after it is an empty block. */
export function readBlocks<T extends object>(
  schema: Type<T>,
  value: unknown,
  issues: IssueCollector,
): Map<string, T> {
  if (!isRecord(value) && value !== undefined && value !== null) {
    const hint = mapHint(value) ?? 'Write each as "name:", with its options below.';
    issues.add({ code: 'invalid', value, message: 'is not a map of names.', hint });
  }
  const entries = Object.entries(isRecord(value) ? value : {});
  return new Map(entries.map(([name, each]) => [name, readBlock(schema, each, issues.at(name))]));
}

export function BlockOption(schema: Type<object>): PropertyDecorator {
  return Option({ read: (value, issues) => readBlock(schema, value, issues) });
}

export function BlockMapOption(schema: Type<object>): PropertyDecorator {
  return Option({ read: (value, issues) => readBlocks(schema, value, issues) });
}

/** Middleware references, as text or `{ type, params }`. Commas belong to their parameters, so text is one reference. */
export function MiddlewaresOption(): PropertyDecorator {
  const read = (value: unknown, issues: IssueCollector): unknown =>
    isRecord(value) ? value : readText(value, issues);
  const readList = readerOf(ListOption(Option({ read })));
  return Option({ read: (value, issues) => readList([value].flat(), issues) });
}

/** Whatever the user's own code will read. */
export function FreeFormOption(): PropertyDecorator {
  return Option({
    read: (value, issues) => {
      if (isRecord(value)) return value;
      const hint = mapHint(value) ?? 'Write it as "key: value".';
      issues.secret().add({ code: 'invalid', value, message: 'is not a map.', hint });
      return undefined;
    },
  });
}

/** An http or https URL with no query and no password, kept as typed. */
export function UrlOption(): PropertyDecorator {
  return textOption('is not a base URL.', 'Use the form "https://host:port/path".', (text) => {
    const { protocol, search, hash, username, password } = new URL(text);
    return /^https?:$/.test(protocol) && search + hash + username + password === ''
      ? text
      : undefined;
  });
}

/** The start of a path, read with a leading slash and no trailing one. The root is ''. */
export function PrefixOption(): PropertyDecorator {
  return textOption('is not a path prefix.', 'Use a plain path such as "/assets".', (text) =>
    /[\s?#*{}\\]/.test(text) ? undefined : `/${text}/`.replace(/\/+/g, '/').slice(0, -1),
  );
}

export function PatternOption(): PropertyDecorator {
  const hint = 'Use a pattern such as "^/v1/(.*)".';
  return textOption('is not a regular expression.', hint, (text) => new RegExp(text));
}

/** The name of a header that a call may carry, read in lower case. */
export function HeaderNameOption(): PropertyDecorator {
  const hint = 'Name a header such as "x-tenant-id".';
  return textOption('is not a header that a call can carry.', hint, (text) => {
    validateHeaderName(text);
    return FRAMING_HEADERS.test(text.toLowerCase()) ? undefined : text.toLowerCase();
  });
}

/** Headers by name. Their values are often keys, so none is ever shown. */
export function HeadersOption(): PropertyDecorator {
  const readMap = readerOf(FreeFormOption());
  const readName = readerOf(HeaderNameOption());
  const readValue = readerOf(
    textOption('is not a header value.', 'Remove its line breaks.', (text) => {
      validateHeaderValue('header', text);
      return text;
    }),
  );
  return Option({
    read: (value, issues) => {
      const entries = Object.entries(readMap(value, issues) ?? {}).map(([name, text]) => [
        readName(name, issues.at(name)),
        readValue(typeof text === 'number' ? String(text) : text, issues.at(name).secret()),
      ]);
      return Object.fromEntries(entries) as unknown;
    },
  });
}

/** Text that `parse` refuses by throwing or by returning undefined. */
function textOption(
  message: string,
  hint: string,
  parse: (text: string) => unknown,
): PropertyDecorator {
  return Option({
    read: (value, issues) => {
      const text = readText(value, issues) as string | undefined;
      if (text === undefined) return undefined;
      let parsed: unknown;
      try {
        parsed = parse(text.trim());
      } catch {
        parsed = undefined;
      }
      if (parsed === undefined) issues.add({ code: 'invalid', value, message, hint });
      return parsed;
    },
  });
}

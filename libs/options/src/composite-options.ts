import type { Type } from '@nestjs/common';
import type { IssueCollector } from './issue-collector.js';
import { mapHint } from './map-hint.js';
import { Option, readField, readOptions } from './read-options.js';
import { isRecord, parseList } from './text-values.js';

/** Reads one value. Returns undefined, and reports why, if the value is refused. */
export type ValueReader = (value: unknown, issues: IssueCollector) => unknown;

/** A reader for a value outside any schema, such as one branch of a union. */
export function readerOf(...rules: PropertyDecorator[]): ValueReader {
  class Holder {
    value: unknown;
  }
  for (const rule of rules) rule(Holder.prototype, 'value');
  return (value, issues) => readField(Holder, 'value', value, issues);
}

/** A list, comma-separated text or a lone item. Items that break the rules are left out. */
export function ListOption(...itemRules: PropertyDecorator[]): PropertyDecorator {
  const readItem = readerOf(...itemRules);
  return Option({
    read: (value, issues) =>
      parseList(value)
        .map((item, index) => readItem(item, issues.at(index)))
        .filter((item) => item !== undefined),
  });
}

/** An object with keys of the user's choosing, read as a Map so that any key is only a key. */
export function MapOption(...valueRules: PropertyDecorator[]): PropertyDecorator {
  const readValue = readerOf(...valueRules);
  return Option({
    read: (value, issues) => {
      if (!isRecord(value)) {
        const hint = mapHint(value) ?? 'Give an object such as { name: value }.';
        issues.secret().add({ code: 'invalid', value, message: 'is not a map of names.', hint });
        return undefined;
      }
      const entries = Object.entries(value).map(
        ([key, entry]) => [key, readValue(entry, issues.at(key))] as const,
      );
      return new Map(entries.filter(([, entry]) => entry !== undefined));
    },
  });
}

/** Options of their own schema. */
export function NestedOption(schema: Type<object>): PropertyDecorator {
  return Option({ read: (value, issues) => Object.freeze(readOptions(schema, value, issues)) });
}

import { types } from 'node:util';
import { asReply, replyStatus, type SuccessEnvelope } from '@keel/api';
import { isRecord } from '@keel/options';
import { atomOf, setField } from './value-kinds.js';

/** One value as parsed JSON: before the adapter's serializer has been at it, and after. */
export interface PlainForms {
  readonly given: unknown;
  readonly sent: unknown;
}

/** From the two texts. A wrapper that the adapter's hooks have put around the whole value is left out. */
export function plainForms(given: string, sent: string): PlainForms {
  const forms = { given: parsed(given), sent: parsed(sent) };
  const inside = isRecord(forms.sent) ? Object.values(forms.sent) : [];
  const isWrapped = inside.some((each) => JSON.stringify(each) === given);
  return isWrapped ? { ...forms, sent: forms.given } : forms;
}

export function formsAt({ given, sent }: PlainForms, key: string | number): PlainForms {
  return { given: fieldOf(given, key), sent: fieldOf(sent, key) };
}

/** As much of a result as its plain reply shows. What that shows unchanged keeps its type. */
export function shownOnly(value: unknown, forms: PlainForms): unknown {
  const { given, sent } = forms;
  if (value === undefined || sent === undefined) return undefined;
  if (Array.isArray(sent) && (Array.isArray(value) || types.isSet(value))) {
    const items = [...(value as Iterable<unknown>)];
    if (items.length !== sent.length) return sent;
    const shown = items.map((item, index) => shownOnly(item, formsAt(forms, index)));
    return Array.isArray(value) ? shown : new Set(shown);
  }
  if (isRecord(sent) && types.isMap(value)) return new Map(shownEntries([...value], forms));
  if (isRecord(sent) && isRecord(value) && !atomOf(value)) return shownFields(value, forms);
  // Anything that still holds values was written as something else, which shows none of them.
  const isSingle = typeof value !== 'object' || value === null || atomOf(value) !== undefined;
  return isSingle && JSON.stringify(given) === JSON.stringify(sent) ? value : sent;
}

function shownFields(value: Record<string, unknown>, forms: PlainForms): object {
  const shown: Record<string, unknown> = {};
  for (const [key, item] of shownEntries(Object.entries(value), forms)) setField(shown, key, item);
  const status = replyStatus(value);
  return status === undefined ? shown : asReply(shown as unknown as SuccessEnvelope, status);
}

function shownEntries<Key>(entries: [Key, unknown][], forms: PlainForms): [Key, unknown][] {
  return entries.flatMap(([key, item]): [Key, unknown][] => {
    // JSON shows nothing of what is inside a key that is an object.
    if (isRecord(key) && !atomOf(key)) return [];
    const inner = formsAt(forms, String(key));
    return inner.sent === undefined && item !== undefined ? [] : [[key, shownOnly(item, inner)]];
  });
}

function fieldOf(holder: unknown, key: string | number): unknown {
  const isThere = typeof holder === 'object' && holder !== null && Object.hasOwn(holder, key);
  return isThere ? Reflect.get(holder, key) : undefined;
}

/** A serializer of another format may have hidden anything. */
function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const message =
      "The app's serializer writes no JSON, so only a proved server can have this result.";
    throw new Error(`${message} Give the deployment a calls.secret.`, { cause });
  }
}

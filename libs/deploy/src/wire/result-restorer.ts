import { replyStatus, rulesByProperty, wireRuleOf, type WireRule } from '@keel/api';
import { isPlain, isRecord } from '@keel/options';
import type { Type } from '@nestjs/common';
import { plainJson } from './plain-json.js';
import { atomOf, setField } from './value-kinds.js';

/** The key under which an interceptor has wrapped what the method returned. */
export function wrapperKeyOf(shown: unknown, returned: unknown): string | undefined {
  if (!isRecord(shown) || Object.is(shown, returned)) return undefined;
  return Object.keys(shown).find((key) => Object.is(shown[key], returned));
}

/**
 * Gives a caller the method's own values back, after the app's interceptors have been at them.
 *
 * Any client can ask for a typed reply, so it cannot go around those interceptors: one of them may
 * be what hides a password. A value is restored only where the plain reply would show it anyway.
 */
export class ResultRestorer {
  private readonly wireRules = new WeakMap<Type, ReadonlyMap<string, WireRule | undefined>>();

  /** @param options `rounds` gives a field the type and the scale that it declares, and so no more digits. */
  constructor(private readonly options: { readonly rounds: boolean }) {}

  restore(shown: unknown, returned: unknown): unknown {
    if (Object.is(shown, returned) || replyStatus(returned) === 204) return returned;
    const isWrapped = wrapperKeyOf(shown, returned) !== undefined;
    return isWrapped ? returned : this.merge(shown, returned, undefined);
  }

  private merge(shown: unknown, returned: unknown, rule: WireRule | undefined): unknown {
    if (Object.is(shown, returned) || returned === undefined || returned === null) return shown;
    if (Array.isArray(returned)) {
      if (!Array.isArray(shown)) return shown;
      return shown.map((item, index) => this.merge(item, returned[index], rule));
    }
    if (isRecord(returned) && !atomOf(returned)) {
      if (!isRecord(shown) || !isPlain(shown)) return shown;
      const rules = this.rulesOf(returned);
      const merged: Record<string, unknown> = {};
      for (const [key, item] of Object.entries(shown)) {
        setField(merged, key, this.merge(item, returned[key], rules?.get(key)));
      }
      return merged;
    }
    const json = (value: unknown): string => JSON.stringify(plainJson(value));
    if (json(shown) !== json(rule ? rule.write(returned) : returned)) return shown;
    return rule && this.options.rounds ? rule.read(returned) : returned;
  }

  private rulesOf(owner: object): ReadonlyMap<string, WireRule | undefined> | undefined {
    if (isPlain(owner)) return undefined;
    const type = owner.constructor as Type;
    const rules =
      this.wireRules.get(type) ??
      new Map([...rulesByProperty(type)].map(([key, each]) => [key, wireRuleOf(each)]));
    this.wireRules.set(type, rules);
    return rules;
  }
}

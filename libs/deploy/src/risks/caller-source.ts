import { injectionsOf, methodOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import { nameInToken } from '../services/inject-service.decorator.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { CallingService } from '../topology/server-plan.js';

/** `this.field.method(`, or `.method(` on anything else but `this`. */
const CALL = /(?:\bthis\.(#?[\w$]+)\s*\??|(?<!\bthis))\.([\w$]+)\s*\(/g;

/** No metadata says which methods a class calls, but its source does, minified too. */
export class CallerSource {
  private readonly type: Type;
  private readonly text: string;
  /** The field that holds the callee, if it is known. */
  private readonly field: string | undefined;

  constructor({ type, entry }: CallingService, callee: CatalogEntry) {
    this.type = type;
    this.text = sourceOf(type);
    const places = injectionsOf(type).filter(({ token }) => {
      const asked = token === callee.token ? callee.name : nameInToken(token);
      return asked !== undefined && (entry.dependsOn.get(asked) ?? asked) === callee.name;
    });
    this.field = places.length === 1 ? this.fieldAt(places[0]?.place) : undefined;
  }

  /** Whether it may call `method` of the callee, from anywhere but the methods in `except`. */
  callsOutside(except: readonly string[], method: string): boolean {
    const rest = except.reduce(
      (text, name) => text.replace(String(methodOf(this.type, name)), ''),
      this.text,
    );
    // A call on a variable may be one on the callee, and a call on another field is not.
    return [...rest.matchAll(CALL)].some(
      ([, field, called]) => called === method && (!field || !this.field || field === this.field),
    );
  }

  /** @param place The name of a property, or the index of a constructor's parameter. */
  private fieldAt(place: unknown): string | undefined {
    if (typeof place === 'string') return place;
    const parameters = /\bconstructor\s*\(([\w$,\s]*)\)/.exec(this.text)?.[1]?.split(',');
    const parameter = parameters?.[Number(place)]?.trim();
    const assignments = [...this.text.matchAll(/\bthis\.(#?[\w$]+)\s*=\s*([\w$]+)\s*[;,}]/g)];
    return assignments.find(([, , value]) => value === parameter)?.[1];
  }
}

/** With that of the classes which it extends. */
function sourceOf(type: Type): string {
  const base = Object.getPrototypeOf(type) as Type;
  return String(type) + (base === Function.prototype ? '' : sourceOf(base));
}

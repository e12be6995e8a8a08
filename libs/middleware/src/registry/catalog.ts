import { ConfigError, didYouMean, IssueCollector, type Problem } from '@keel/options';
import type { Step } from '../chain/step.js';
import { traitsOf } from '../chain/traits.js';
import type { Middleware, MiddlewareConfig } from '../middleware.interface.js';
import { mergeConfig, type Aliases } from '../references/merge-config.js';
import {
  identityOf,
  parseReference,
  ReferenceSyntaxError,
  type ParsedReference,
} from '../references/parse-reference.js';
import { NameTable } from './name-table.js';

export const SUBJECT = 'NamedMiddlewareModule';

const SECRET_START = /(secret|password|token|(private|api)[-_]?key|redis)[^]*/i;

export interface TypeEntry {
  /** @param identity The same for equal references, in every process. */
  readonly create: (config: MiddlewareConfig, identity: string) => unknown;
  readonly aliases?: Aliases;
}

export type NameEntry = { readonly type: string; readonly config: object } | Middleware;

/** An app's types and names, and the one step that it makes for each distinct reference. */
export class Catalog {
  readonly types = new NameTable<TypeEntry>('middleware type');
  readonly names = new NameTable<NameEntry>('middleware name');
  private readonly steps = new Map<unknown, Step>();
  private readonly byIdentity = new Map<string, Step>();

  /** Every step that has been made. */
  get made(): Step[] {
    return [...this.steps.values()];
  }

  /** Reports the definitions that nothing uses and whose type does not exist. */
  checkUnused(issues: IssueCollector): void {
    for (const [name, entry] of this.names.entries()) {
      if (typeof entry === 'function' || this.names.isPinned(name)) continue;
      if (this.types.get(entry.type)) continue;
      issues
        .at(name)
        .at('type')
        .add(unknown(entry.type, 'middleware type', this.types.names()));
    }
  }

  /** The step for a reference. Returns undefined, and reports why, if there can be none. */
  resolve(reference: unknown, issues: IssueCollector): Step | undefined {
    if (typeof reference === 'function') {
      return this.stepOf(reference, reference.name || 'anonymous', issues);
    }
    const parsed = read(reference, issues);
    if (!parsed) return undefined;

    const { name } = parsed;
    const entry = this.names.get(name) ?? (this.types.get(name) && { type: name, config: {} });
    if (!entry) {
      issues.add(unknown(name, 'middleware', [...this.names.names(), ...this.types.names()]));
      return undefined;
    }
    this.names.pin(name);
    if (typeof entry !== 'function') return this.instanceOf(parsed, entry, issues.at(name));
    if (parsed.parameters.length === 0) return this.stepOf(entry, name, issues);
    const hint = 'Register a type to take parameters.';
    issues.add({ code: 'invalid', value: name, message: 'is a plain function.', hint });
    return undefined;
  }

  private instanceOf(
    parsed: ParsedReference,
    { type: typeName, config: defined }: Exclude<NameEntry, Middleware>,
    issues: IssueCollector,
  ): Step | undefined {
    const identity = identityOf(parsed);
    const known = this.byIdentity.get(identity);
    if (known) return known;
    const type = this.types.get(typeName);
    if (!type) {
      issues.at('type').add(unknown(typeName, 'middleware type', this.types.names()));
      return undefined;
    }
    this.types.pin(typeName);

    const own = new IssueCollector();
    const layers = [Object.entries(defined), parsed.parameters];
    const config = mergeConfig(layers, type.aliases ?? {}, own);
    try {
      own.throwIfAny(typeName);
      const step = this.stepOf(type.create(config, identity), parsed.name, issues);
      if (step) this.byIdentity.set(identity, step);
      return step;
    } catch (error) {
      reportFailure(error, issues);
      return undefined;
    }
  }

  private stepOf(run: unknown, name: string, issues: IssueCollector): Step | undefined {
    const step = this.steps.get(run) ?? toStep(run, name, issues);
    if (step) this.steps.set(run, step);
    return step;
  }
}

function read(reference: unknown, issues: IssueCollector): ParsedReference | undefined {
  if (typeof reference !== 'string') {
    const hint = 'Give a name or a function. An undefined one may come from a circular import.';
    issues.add({ code: 'invalid', value: reference, message: 'is not middleware.', hint });
    return undefined;
  }
  try {
    return parseReference(reference);
  } catch (error) {
    if (!(error instanceof ReferenceSyntaxError)) throw error;
    issues.add({
      code: 'syntax',
      value: reference.replace(SECRET_START, '$1…'),
      message: `has a syntax error at column ${error.column}: ${error.message}.`,
      hint: error.hint,
    });
    return undefined;
  }
}

function toStep(made: unknown, name: string, issues: IssueCollector): Step | undefined {
  const refuse = (message: string, hint: string): void =>
    issues.add({ code: 'invalid', message: `"${name}" ${message}`, hint });
  if (typeof made !== 'function') {
    refuse('did not make a function.', 'Return (context, next) => …, and not a promise of it.');
  } else if (/^class\b/.test(String(made))) {
    refuse('is a class.', 'Mark it with @MiddlewareType(name), and use that name.');
  } else if (made.length > 2) {
    refuse('takes (request, response, next).', 'Take (context, next), or give it to app.use().');
  } else {
    return { name, run: made as Middleware, traits: traitsOf(made as Middleware) };
  }
  return undefined;
}

function reportFailure(error: unknown, issues: IssueCollector): void {
  if (!(error instanceof ConfigError)) {
    const reason = (error as Partial<Error> | null | undefined)?.message ?? String(error);
    issues.add({ code: 'invalid', message: `Its factory failed: ${reason}` });
    return;
  }
  for (const { path, code, message, hint } of error.issues) {
    const keys = path.match(/[^.[\]]+/g) ?? [];
    keys
      .reduce((view, key) => view.at(/^\d+$/.test(key) ? Number(key) : key), issues)
      .add({ code, message, hint });
  }
}

function unknown(name: string, kind: string, known: readonly string[]): Problem {
  const hint = didYouMean(name, known) ?? `Define it, or use one of: ${known.join(', ')}.`;
  return { code: 'unknown', value: name, message: `is not a known ${kind}.`, hint };
}

import {
  ConfigError,
  didYouMean,
  IssueCollector,
  locateIn,
  stepsOf,
  type ConfigIssue,
  type FileLocation,
  type Problem,
} from '@keel/options';
import type { Step } from '../chain/step.js';
import type { Middleware, MiddlewareConfig } from '../middleware.interface.js';
import { mergeConfig, typedKeyOf, type Aliases } from '../references/merge-config.js';
import { identityOf, type ParsedReference } from '../references/parse-reference.js';
import { PlacedReference } from '../references/placed-reference.js';
import { readReference } from '../references/read-reference.js';
import { MiddlewareRisks, type MiddlewareRisk } from './middleware-risks.js';
import { NameTable } from './name-table.js';
import { toStep } from './to-step.js';

/** What a built-in type is given besides its config. */
export interface Making {
  /** The same for equal references, in every process. */
  readonly identity: string;
  /** Warns once of a risk in one of its options, or gives true if `strict` refuses that. */
  readonly refuses: (risk: MiddlewareRisk) => boolean;
}

export interface TypeEntry {
  readonly create: (config: MiddlewareConfig, making: Making) => unknown;
  readonly aliases?: Aliases;
}

export interface Definition {
  readonly type: string;
  readonly config: object;
  /** The block that it was read from, which knows its file and line. */
  readonly source?: unknown;
}

/** An app's types and names, and the one step that it makes for each distinct reference. */
export class Catalog {
  readonly types = new NameTable<TypeEntry>('middleware type');
  readonly names = new NameTable<Definition | Middleware>('middleware name');
  readonly risks = new MiddlewareRisks();
  private readonly steps = new Map<unknown, Step>();
  private readonly byIdentity = new Map<string, Step>();

  /** Every step that has been made. */
  get made(): Step[] {
    return [...this.steps.values()];
  }

  /** Reports the definitions that nothing uses and whose type does not exist. */
  checkUnused(issues: IssueCollector): void {
    for (const [name, entry] of this.names.entries()) {
      if (typeof entry !== 'function' && !this.names.isPinned(name)) {
        this.typeOf(entry, issues.at(name));
      }
    }
  }

  /** The step for a reference. Returns undefined, and reports why, if there can be none. */
  resolve(given: unknown, outer: IssueCollector): Step | undefined {
    const reference = PlacedReference.of(given);
    const { written } = reference;
    const issues = outer.from(reference.location);
    if (typeof written === 'function') {
      return this.stepOf(written, written.name || 'anonymous', issues);
    }
    const parsed = readReference(written, issues);
    if (!parsed) return undefined;

    const { name } = parsed;
    const entry = this.names.get(name) ?? (this.types.get(name) && { type: name, config: {} });
    if (!entry) {
      issues.add(unknown(name, 'middleware', [...this.names.names(), ...this.types.names()]));
      return undefined;
    }
    this.names.pin(name);
    if (typeof entry !== 'function')
      return this.instanceOf(parsed, written, entry, issues.at(name));
    if (parsed.parameters.length === 0) return this.stepOf(entry, name, issues);
    const hint = 'Register a type to take parameters.';
    issues.add({ code: 'invalid', value: name, message: 'is a plain function.', hint });
    return undefined;
  }

  private instanceOf(
    parsed: ParsedReference,
    written: unknown,
    definition: Definition,
    issues: IssueCollector,
  ): Step | undefined {
    const identity = identityOf(parsed);
    const known = this.byIdentity.get(identity);
    if (known) return known;
    const type = this.typeOf(definition, issues);
    if (!type) return undefined;
    this.types.pin(definition.type);

    const { aliases = {} } = type;
    const own = new IssueCollector();
    const layers = [Object.entries(definition.config), parsed.parameters];
    const config = mergeConfig(layers, aliases, own);
    const refused: ConfigIssue[] = [];
    let isMade = false;
    const refuses = ({ path, ...risk }: MiddlewareRisk): boolean => {
      const [refusal] = this.risks.sift([{ ...risk, path: `${parsed.name}.${path}` }]);
      if (refusal && !isMade) refused.push({ ...refusal, path });
      return refusal !== undefined;
    };
    try {
      own.throwIfAny(definition.type);
      const run = type.create(config, { identity, refuses });
      isMade = true;
      if (refused.length > 0) throw new ConfigError(definition.type, refused);
      const step = this.stepOf(run, parsed.name, issues);
      if (step) this.byIdentity.set(identity, step);
      return step;
    } catch (error) {
      reportFailure(error, issues, ([option = '', ...rest]) => {
        const [defined, given] = layers.map((layer) => typedKeyOf(String(option), layer, aliases));
        if (given !== undefined) return locateIn(written, ['params', given, ...rest]);
        const inConfig = locateIn(definition.config, [defined ?? option, ...rest]);
        return inConfig ?? locateIn(definition.source, []);
      });
      return undefined;
    }
  }

  private typeOf({ type, source }: Definition, issues: IssueCollector): TypeEntry | undefined {
    const found = this.types.get(type);
    const here = issues.at('type').from(locateIn(source, ['type']));
    if (!found) here.add(unknown(type, 'middleware type', this.types.names()));
    return found;
  }

  private stepOf(run: unknown, name: string, issues: IssueCollector): Step | undefined {
    const step = this.steps.get(run) ?? toStep(run, name, issues);
    if (step) this.steps.set(run, step);
    return step;
  }
}

function reportFailure(
  error: unknown,
  issues: IssueCollector,
  locate: (steps: (string | number)[]) => FileLocation | undefined,
): void {
  if (!(error instanceof ConfigError)) {
    const reason = (error as Partial<Error> | null | undefined)?.message ?? String(error);
    issues.add({ code: 'invalid', message: `Its factory failed: ${reason}`, location: locate([]) });
    return;
  }
  for (const { path, code, message, hint } of error.issues) {
    const steps = stepsOf(path);
    const here = steps.reduce<IssueCollector>((view, step) => view.at(step), issues);
    here.add({ code, message, hint, location: locate(steps) });
  }
}

function unknown(name: string, kind: string, known: readonly string[]): Problem {
  const hint = didYouMean(name, known) ?? `Define it, or use one of: ${known.join(', ')}.`;
  return { code: 'unknown', value: name, message: `is not a known ${kind}.`, hint };
}

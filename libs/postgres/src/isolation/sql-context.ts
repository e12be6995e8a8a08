import { DbError } from '@keel/db-errors';
import { quoteIdentifier } from '../sql/quote.js';
import type { DbTarget } from '../targets/db-target.js';
import type { WireStep } from '../wire/pg-internals.js';
import { workerSteps } from './citus.js';
import { LIGHT_RESET_CALLS, PreparedStep, setConfigCalls, step, STRINGS_SETTING } from './steps.js';

const INVALID_SCHEMA_NAME = '3F000';
const DIVISION_BY_ZERO = '22012';

/** What every target's context has in common. */
export interface ContextOptions {
  readonly tenantSetting: string;
  readonly sharedSchemas: readonly string[];
  readonly statementTimeout?: number | undefined;
}

/** The settings that a target's statements run with, as steps that are encoded once. */
export class SqlContext {
  /** Equal for contexts in which the same text parses to the same statement. */
  readonly parseKey: string;
  /** Whether a statement could reach other data, or other rights, without this context. */
  readonly isEssential: boolean;
  /** Whether it turns `standard_conforming_strings` off. Undefined if it leaves that alone. */
  readonly hasLegacyStrings: boolean | undefined;
  readonly hasTenant: boolean;
  private readonly path: readonly string[];
  private workers: readonly WireStep[] | undefined;
  private readonly schema: string | undefined;
  private readonly settings: (readonly [string, string])[];
  private local: WireStep | undefined;
  private light: PreparedStep | undefined;

  constructor(
    { schema, settings = {} }: DbTarget,
    tenantId: string | undefined,
    options: ContextOptions,
  ) {
    const path = schema === undefined ? [] : [schema, ...options.sharedSchemas];
    this.schema = schema;
    this.path = path;
    this.hasTenant = tenantId !== undefined;
    this.settings = Object.entries(settings);
    const strings = this.settings.find(([name]) => name.toLowerCase() === STRINGS_SETTING);
    this.hasLegacyStrings = strings && /^(?:of|f|n|0)/i.test(strings[1]);
    if (path.length > 0) this.settings.push(['search_path', path.map(quoteIdentifier).join(', ')]);
    this.parseKey = JSON.stringify(this.settings);
    if (tenantId !== undefined) this.settings.push([options.tenantSetting, tenantId]);
    this.isEssential = this.settings.some(([name]) => name !== 'statement_timeout');
    if (options.statementTimeout !== undefined) {
      // First, so that the target's own setting wins.
      this.settings.unshift(['statement_timeout', String(Math.ceil(options.statementTimeout))]);
    }
  }

  /** Sets the context until the transaction ends. */
  forTransaction(): WireStep | undefined {
    if (this.settings.length === 0) return undefined;
    return (this.local ??= step('context', ...this.select('transaction')));
  }

  /** On Citus, these follow `forTransaction` in a transaction block. */
  forWorkers(): readonly WireStep[] {
    return (this.workers ??= workerSteps(this.settings, this.path));
  }

  /** As `forTransaction`, and also completes the light reset. */
  afterLightReset(): PreparedStep {
    this.light ??= new PreparedStep('context', ...this.select('transaction', LIGHT_RESET_CALLS));
    return this.light;
  }

  /** Sets the context until the next reset, for a statement that no transaction may hold. */
  forSession(): WireStep {
    return step('context', ...this.select('session'));
  }

  /** The error to show when the context's step has failed. */
  explain(cause: Error & { code?: string }): Error {
    const schema = JSON.stringify(this.schema);
    if (cause.code === INVALID_SCHEMA_NAME) {
      const message = `The schema ${schema} does not exist. Create it, or correct the target.`;
      return new DbError('missing-schema', message, { cause });
    }
    if (cause.code === DIVISION_BY_ZERO) {
      const message = `The role may not use the schema ${schema}. GRANT USAGE on it to the role.`;
      return new DbError('missing-schema', message, { cause });
    }
    return cause;
  }

  private select(
    scope: 'transaction' | 'session',
    before: readonly string[] = [],
  ): [text: string, values: string[]] {
    const calls = [...before, ...setConfigCalls(this.settings.length, scope)];
    const values = this.settings.flatMap(([name, value]) => {
      // Each new transaction takes this mode from its default, whatever the session has set.
      const isMode = scope === 'session' && name === 'transaction_read_only';
      return [isMode ? `default_${name}` : name, value];
    });
    if (this.schema !== undefined) {
      // A search path silently skips a schema that is missing or barred. This fails on both.
      calls.push(`1 / has_schema_privilege($${values.push(this.schema)}::text, 'USAGE')::int`);
    }
    return [`SELECT ${calls.join(', ')}`, values];
  }
}

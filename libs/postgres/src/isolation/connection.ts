import type { DbPooler } from '../targets/db-target.js';
import { sendCancel } from '../wire/cancel.js';
import type { WireStep, Wire } from '../wire/pg-internals.js';
import { IS_CITUS } from './citus.js';
import { PreparedStatements } from './prepared-statements.js';
import {
  COMMIT,
  FULL_RESET,
  IMPLICIT_BEGIN,
  ROLLBACK,
  setConfigCalls,
  step,
  STRINGS_SETTING,
  WATCHED_SETTINGS,
} from './steps.js';
import { CAN_CHECK_SYNTAX } from './syntax-check.js';

const PATIENCE = 5_000;

const PROBED = [
  'server_encoding',
  'application_name',
  'role',
  STRINGS_SETTING,
  ...WATCHED_SETTINGS,
];
const PROBE = `SELECT pg_backend_pid() AS pid, ${CAN_CHECK_SYNTAX} AS can_check, ${IS_CITUS} AS is_citus,
  ${PROBED.map((name) => `current_setting('${name}') AS ${name}`).join(', ')}`;
const SESSION_SETTINGS = `(SELECT json_agg(ARRAY[name, setting]) FROM pg_settings
  WHERE source = 'session') AS session`;

/** One physical connection, and what is known of its state. */
export class Connection {
  readonly prepared = new PreparedStatements();
  /** Whether another client may have its backend between two transactions. */
  isBehindPooler = false;
  /** The step that puts back what a reset should not have cleared. */
  restoreSettings: WireStep | undefined;
  /** That step in a transaction of its own, to follow a full reset. */
  restore: readonly WireStep[] = [];
  /** Whether nothing that could change a setting has run since the last full reset. */
  isUntouched = false;
  needsFullReset = false;
  mayHoldLocks = false;
  /** Only closing it ends its sessions on Citus's workers. */
  mayHaveMarkedWorkers = false;
  canCheckSyntax = true;
  isCitus = false;
  /** Whether `standard_conforming_strings` is off after a reset, and whether it is off now. */
  readonly legacyStrings = { byDefault: false, now: false };
  private readonly changedSettings = new Set<string>();

  private hasProxysKey = false;

  constructor(
    readonly wire: Wire,
    private readonly pooler: DbPooler = 'auto',
  ) {}

  /** A proxy may take a cancel request in and pass it on later, when it would hit the next user. */
  get mayBeCancelled(): boolean {
    const { cancelsSent, cancelsSpent } = this.wire;
    if (this.hasProxysKey) return cancelsSent > 0;
    return this.pooler !== 'none' && cancelsSent > cancelsSpent;
  }

  /**
   * Behind a pooler, any other client may have used the server's connection in between. On Citus the
   * context needs a transaction block, which the light reset does without.
   */
  get allowsLightReset(): boolean {
    if (this.isBehindPooler || this.isCitus || this.needsFullReset) return false;
    return this.changedSettings.size === 0 && this.restore.length === 0;
  }

  /** Whether it holds something that would block others while it lies idle. */
  get needsTidying(): boolean {
    return this.wire.status !== 'I' || this.mayHoldLocks;
  }

  /** @param isCustom Whether a `poolFactory` may have set the session up. */
  async probe(isCustom: boolean, timeout: number): Promise<void> {
    const timer = this.dropUnlessPrompt(timeout);
    const probing = this.wire.client.query<Record<string, string | null>>({
      text: isCustom ? `${PROBE}, ${SESSION_SETTINGS}` : PROBE,
      types: { getTypeParser: () => String },
    });
    const initial = (await probing.finally(() => clearTimeout(timer))).rows[0] ?? {};
    this.isCitus = initial.is_citus === 't';
    this.canCheckSyntax = initial.can_check === 't';
    this.legacyStrings.byDefault = this.legacyStrings.now = initial[STRINGS_SETTING] === 'off';
    this.wire.onSetting = (name, value) => {
      if (name === STRINGS_SETTING) this.legacyStrings.now = value === 'off';
      if (value === initial[name]) this.changedSettings.delete(name);
      else if (WATCHED_SETTINGS.includes(name)) this.changedSettings.add(name);
    };
    this.hasProxysKey = Number(initial.pid) !== this.wire.backendKey.processId;
    this.isBehindPooler =
      this.pooler === 'auto' ? this.hasProxysKey : this.pooler === 'transaction';
    const settings: string[][] = [];
    if (this.hasProxysKey) {
      // PgBouncer passes these on with SET, which a reset undoes.
      if (initial.server_encoding !== 'UTF8') settings.push(['client_encoding', 'UTF8']);
      if (initial.application_name) settings.push(['application_name', initial.application_name]);
    }
    if (isCustom && !this.isBehindPooler) {
      settings.push(...(JSON.parse(initial.session ?? '[]') as string[][]));
      if (initial.role && initial.role !== 'none') settings.push(['role', initial.role]);
    }
    if (settings.length === 0) return;
    const text = `SELECT ${setConfigCalls(settings.length, 'session').join(', ')}`;
    this.restoreSettings = step('reset', text, settings.flat());
    this.restore = [IMPLICIT_BEGIN, this.restoreSettings, COMMIT];
  }

  /** Rolls back and unlocks. A connection that cannot do so promptly is dropped. */
  async tidy(): Promise<void> {
    const timer = this.dropUnlessPrompt();
    const steps = this.wire.status === 'I' ? [] : [ROLLBACK];
    if (this.mayHoldLocks) {
      steps.push(FULL_RESET);
      this.prepared.forgetAll();
      this.mayHoldLocks = false;
    }
    const { error } = await this.wire.send(steps);
    clearTimeout(timer);
    if (error) this.wire.destroy(error);
  }

  /** Stops whatever is running, on the server too. */
  async abandon(reason: Error): Promise<void> {
    const cancelled = this.wire.isBusy ? sendCancel(this.wire) : undefined;
    this.wire.destroy(reason);
    await cancelled;
  }

  async close(): Promise<void> {
    const timer = this.dropUnlessPrompt();
    this.wire.onLoss = undefined;
    this.wire.client.release(true);
    await this.wire.closed;
    clearTimeout(timer);
  }

  private dropUnlessPrompt(timeout: number = PATIENCE): NodeJS.Timeout {
    const drop = (): void => this.wire.destroy(new Error('The server stopped answering.'));
    return setTimeout(drop, timeout).unref();
  }
}

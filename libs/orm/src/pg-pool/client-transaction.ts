import type { Caller, DbHandle, TransactionOptions } from '@keel/postgres';
import { beginOrRefuseLater } from '../safeguards/refused-begin.js';
import type { OrmHost } from './orm-host.js';
import type { TransactionCommand } from './transaction-command.js';

interface Open {
  readonly handle: ReturnType<DbHandle['begin']>;
  /** Where BEGIN was called, which settles the tenant. */
  readonly caller: Caller;
  readonly options: TransactionOptions;
  isUsed: boolean;
}

/** A client's transaction. Inside one of ours it is a savepoint, so its COMMIT cannot end ours. */
export class ClientTransaction {
  private open: Open | undefined;

  constructor(
    private readonly db: DbHandle,
    private readonly host: OrmHost,
  ) {}

  /** Idle, in a transaction, or in a failed one. */
  get status(): 'I' | 'T' | 'E' {
    if (!this.open) return 'I';
    return this.open.handle.isFailed ? 'E' : 'T';
  }

  /** Whose data the next statement would reach. Throws where it would, for want of a tenant. */
  get owner(): string {
    return (this.open?.handle ?? this.db).keyFor(this.host.context.current);
  }

  /** Where the next statement goes, if a transaction is open. */
  use(): DbHandle | undefined {
    if (this.open) this.open.isUsed = true;
    return this.open?.handle;
  }

  /** False if the command is for PostgreSQL to carry out or to refuse. */
  async obey(command: TransactionCommand): Promise<boolean> {
    const { open } = this;
    if ('chains' in command) {
      if (command.chains && !open) return false;
      await this.end(command.verb);
      if (command.chains && open) this.begin(open.options, open.caller);
      return true;
    }
    if (command.verb !== 'SET') {
      if (!open) this.begin(command.options);
      return !open;
    }
    // A transaction starts with its first statement, so until then it can be swapped.
    if (!open || open.isUsed) return false;
    await this.end('ROLLBACK');
    this.begin({ ...open.options, ...command.options }, open.caller);
    return true;
  }

  begin(options: TransactionOptions, caller: Caller = this.host.context.current): void {
    const handle = beginOrRefuseLater(this.db, () =>
      this.host.context.run(caller, () => this.db.begin(options)),
    );
    this.open = { handle, caller, options, isUsed: false };
  }

  async end(verb: 'COMMIT' | 'ROLLBACK'): Promise<void> {
    const handle = this.open?.handle;
    this.open = undefined;
    await (verb === 'COMMIT' ? handle?.commit() : handle?.rollback());
  }
}

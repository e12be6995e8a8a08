import { DbUnavailableError } from '@keel/db-errors';
import type { QueryResult } from 'pg';
import type { Lender, Loan, LoanRequest } from '../executors/executor.js';
import type { Statement } from '../isolation/statement.js';
import { endpointOf, type DbEndpoint, type DbTarget } from '../targets/db-target.js';
import { parseDsn, type Dsn } from '../targets/dsn.js';
import type { ReplicaOutages } from './replica-outages.js';

/** A lost connection, a shutdown, a conflict with recovery, a refused role, a missing database. */
const REPLICA_FAULT = /^(08|28|53|57P|3D|40001|E[A-Z]{4})/;

/** A replica, or the primary that stands in for one. */
interface Member extends Lender {
  readonly dsn: Dsn;
  close(): Promise<void>;
}

/** A target's replicas, in turn, with its primary to fall back on. Everything here is read-only. */
export class ReplicaSet implements Lender {
  private readonly replicas: readonly Member[];
  private fallback: Member | undefined;
  private turn = 0;
  private isClosed = false;

  constructor(
    private readonly target: DbTarget,
    private readonly outages: ReplicaOutages,
    private readonly bind: (target: DbTarget, isReplica: boolean) => Member,
  ) {
    this.replicas = (target.replicas ?? []).map((each) =>
      bind(this.readOnly(this.endpointFor(each)), true),
    );
  }

  execute(statement: Statement): Promise<QueryResult> {
    return this.onHealthy((member) => member.execute(statement), statement.signal);
  }

  lend(request: LoanRequest): Promise<Loan> {
    return this.onHealthy((member) => member.lend(request), request.signal);
  }

  close(): void {
    this.isClosed = true;
    for (const member of [...this.replicas, this.fallback]) void member?.close();
  }

  /** Trying again elsewhere is safe, since nothing here can have written. */
  private async onHealthy<T>(
    use: (member: Member) => Promise<T>,
    signal: AbortSignal | undefined,
  ): Promise<T> {
    const { outages } = this;
    const first = this.turn++ % Math.max(this.replicas.length, 1);
    for (const replica of [...this.replicas.slice(first), ...this.replicas.slice(0, first)]) {
      if (outages.isDown(replica.dsn)) continue;
      try {
        return await use(replica);
      } catch (error) {
        if (signal?.aborted || !isReplicaFault(error)) throw error;
        if (isOutage(error)) outages.report(replica.dsn, error as Error);
      }
    }
    if (!this.fallback) {
      this.fallback = this.bind(this.readOnly(this.target), false);
      if (this.isClosed) void this.fallback.close();
    }
    return use(this.fallback);
  }

  /** Where a replica's DSN says nothing, it is reached as its primary is. What stands in front of it may differ. */
  private endpointFor(replica: string | DbEndpoint): DbEndpoint {
    if (typeof replica !== 'string') return replica;
    const { ssl, password } = this.target;
    const { hasPassword, tls } = parseDsn(replica);
    const hasOwnTls = tls.mode === 'disable' || tls.parameters.sslrootcert !== undefined;
    return {
      dsn: replica,
      ssl: hasOwnTls ? undefined : ssl,
      password: hasPassword ? undefined : password,
    };
  }

  /** So that a write fails in the same way whether or not a replica is up. */
  private readOnly(endpoint: DbEndpoint): DbTarget {
    const { schema, settings } = this.target;
    return {
      ...endpointOf(endpoint),
      schema,
      settings: { ...settings, transaction_read_only: 'on' },
    };
  }
}

function isReplicaFault(error: unknown): boolean {
  if (error instanceof DbUnavailableError) return error.code !== 'shutting-down';
  const { code, message } = Object(error) as { code?: string; message?: string };
  // A new tenant's schema may not have reached the replica yet.
  if (code === 'missing-schema') return true;
  return code ? REPLICA_FAULT.test(code) : message?.startsWith('Connection terminated') === true;
}

/** A replica that is only busy or behind stays in use. */
function isOutage(error: unknown): boolean {
  const { code = '' } = error as { code?: string };
  return !['acquire-timeout', 'queue-full', 'missing-schema', '40001'].includes(code);
}

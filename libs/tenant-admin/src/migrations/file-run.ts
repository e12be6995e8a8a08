import type { Db } from '@keel/postgres';
import { deferNewTypes } from './citus.js';
import { despiteContention } from './contention.js';
import { FileJudge, type Bounds } from './file-judge.js';
import { isConcurrent, type Migration, type Statement } from './migration.js';
import type { MigrationsSchema } from './migrations.options.js';
import { ACTIVE_TRANSACTION, StatementSender, type Source } from './statement-sender.js';

/** A DO block or a procedure has tried to commit. */
const INVALID_TERMINATION = '2D000';

/** Where files run, and under which rules. */
export interface RunRules extends Pick<MigrationsSchema, 'lockTimeout' | 'lockRetries'> {
  readonly schema: string;
  readonly source: Source | undefined;
  /** Undefined where the files may use the whole database. */
  readonly bounds: Bounds | undefined;
}

/** The statements of one transaction, or of several files in one, up to its commit. */
export class TransactionRun {
  private readonly sender: StatementSender;
  readonly judge: FileJudge | undefined;

  constructor(
    private readonly db: Db,
    private readonly rules: RunRules,
  ) {
    const { schema, source, bounds } = rules;
    this.sender = new StatementSender(db, schema, source, bounds);
    this.judge = bounds && new FileJudge(db, bounds);
  }

  async run(file: string, statements: readonly Statement[]): Promise<void> {
    await limitWaiting(this.db, this.rules);
    await deferNewTypes(this.db, statements);
    const weigh = await this.judge?.watch(file, statements);
    await this.sender.send(file, statements);
    // Deferred constraints are checked here, where a failure can name the file.
    await this.db.query('SET CONSTRAINTS ALL IMMEDIATE').catch((cause: unknown) => {
      throw this.sender.explain(file, 'it', cause as Error);
    });
    await weigh?.();
  }
}

/** Runs a file that has no transaction around it. Each statement that can have one gets its own. */
export async function runOutsideTransaction(
  db: Db,
  { file, statements }: Migration,
  rules: RunRules,
): Promise<void> {
  // A new one each time, since a statement may have installed an extension.
  const sender = (): StatementSender =>
    new StatementSender(db, rules.schema, rules.source, rules.bounds);
  const send = (some: readonly Statement[]): Promise<void> => sender().send(file, some);

  const inTransaction = ({ opening, body, end }: Block): Promise<void> =>
    despiteContention(rules, async (takeTurn) => {
      try {
        await send(opening);
        await takeTurn(db);
        const run = new TransactionRun(db, rules);
        if (end.keyword === 'rollback' || end.keyword === 'abort') await send(body);
        else await run.run(file, body);
        await run.judge?.conclude();
        await send([end]);
      } catch (error) {
        await db.query('ROLLBACK').catch(() => undefined);
        throw error;
      }
    });

  const alone = async (statement: Statement): Promise<void> => {
    if (rules.bounds) {
      const judge = new FileJudge(db, rules.bounds);
      await judge.foresee(file, await sender().adapt(file, statement));
      await judge.conclude();
    }
    await send([statement]);
  };

  for (const block of blocksOf(statements)) {
    const [statement] = block.body;
    if (block.isExplicit || !statement) await inTransaction(block);
    else if (isConcurrent(statement)) await alone(statement);
    else {
      await inTransaction(block).catch((error: unknown) => {
        const { code } = Object((error as Error).cause) as { code?: string };
        if (code !== ACTIVE_TRANSACTION && code !== INVALID_TERMINATION) throw error;
        return alone(statement);
      });
    }
  }
}

/** Only in a transaction: cut short, CREATE INDEX CONCURRENTLY would leave an invalid index. */
async function limitWaiting(db: Db, { lockTimeout }: RunRules): Promise<void> {
  if (lockTimeout !== undefined)
    await db.query(`SET LOCAL lock_timeout = ${Math.ceil(lockTimeout)}`);
}

/** The statements of one transaction. */
interface Block {
  readonly opening: readonly Statement[];
  readonly body: Statement[];
  readonly end: Statement;
  /** Whether the file has its BEGIN and its end. */
  readonly isExplicit: boolean;
}

const BEGIN: Statement = { text: 'BEGIN', keyword: 'begin', kind: 'begin', line: 1 };
const COMMIT: Statement = { text: 'COMMIT', keyword: 'commit', kind: 'end', line: 1 };

function* blocksOf(statements: readonly Statement[]): Generator<Block> {
  let opening: Statement[] = [];
  let body: Statement[] = [];
  for (const statement of statements) {
    const isOpen = opening.length > 0;
    if (statement.kind === 'end') {
      // AND CHAIN is an end, and then the same opening again.
      const end = statement.chains ? { ...statement, text: statement.keyword } : statement;
      if (isOpen) yield { opening, body, end, isExplicit: true };
      [opening, body] = [statement.chains ? [...opening] : [], []];
    } else if (statement.kind === 'begin' || (isOpen && statement.kind === 'mode')) {
      opening.push(statement);
    } else if (isOpen) body.push(statement);
    else yield { opening: [BEGIN], body: [statement], end: COMMIT, isExplicit: false };
  }
}

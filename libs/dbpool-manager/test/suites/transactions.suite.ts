import { gate } from '@keel/testing';
import { Transactional, type Transaction } from 'nest-keel/dbpool-manager';
import { failureOf, untilAtRest } from '../support/database.js';
import { add, fail, useTransactions } from '../support/transactions.js';

describe('transactions', () => {
  const { postgres, startWith } = useTransactions();
  const FINISHED = { code: 'transaction-finished' };

  describe('db.transaction', () => {
    it('commits, and joins every call on that Db, so a pool of one is enough', async () => {
      const { manager, db, a } = await startWith();
      const result = await manager.runAsTenant('a', () =>
        db.transaction(async (tx) => {
          await Promise.all([add(tx, '1'), add(db, '2'), add(a, '3'), add(db.replica(), '4')]);
          for await (const { body } of db.stream('TABLE notes', [], { batchSize: 1 })) {
            await add(db, `${body}0`);
          }
          expect(await postgres.notes('a')).toEqual([]);
          return 'result';
        }),
      );
      expect(result).toBe('result');
      expect(await postgres.notes('a')).toHaveLength(8);
    });

    it('rolls back on an error', async () => {
      const { a } = await startWith();
      await expect(a.transaction((tx) => add(tx, 'x').then(fail))).rejects.toThrow('on purpose');
      expect(await a.many('TABLE notes')).toEqual([]);
    });

    it('takes a connection only on first use', async () => {
      const { manager, a, b } = await startWith();
      await a.transaction(async (tx) => {
        await b.ping();
        expect(manager.stats().tenants.a).toBeUndefined();
        await tx.ping();
        expect(manager.stats().tenants.a).toMatchObject({ active: 1 });
      });
    });

    it('sets the isolation level and the access mode', async () => {
      const { a } = await startWith();
      const modes = `SELECT current_setting('transaction_isolation') AS level,
      current_setting('transaction_deferrable') AS deferrable`;
      const options = { isolationLevel: 'serializable', readOnly: true, deferrable: true } as const;
      const seen = await a.transaction((tx) => tx.one(modes), options);
      expect(seen).toEqual({ level: 'serializable', deferrable: 'on' });
      const write = a.transaction((tx) => add(tx, 'x'), { readOnly: true });
      await expect(write).rejects.toMatchObject({ code: '25006' });
    });

    it('rejects with the first error when the work swallowed it', async () => {
      const { a } = await startWith();
      const swallowing = a.transaction(async (tx) => {
        await add(tx, 'x');
        await failureOf(add(tx, 'x'));
        await failureOf(add(tx, 'y'));
      });
      await expect(swallowing).rejects.toMatchObject({ code: '23505' });
      expect(await postgres.notes('a')).toEqual([]);
    });

    it('saves nothing when its first statement got no connection', async () => {
      const { manager, a } = await startWith({ maxWaiting: 0 });
      const held = await manager.acquireNamedConn('main');
      const swallowing = a.transaction(async (tx) => {
        await failureOf(add(tx, 'lost'));
        await held[Symbol.asyncDispose]();
        await failureOf(add(tx, 'half'));
      });
      await expect(swallowing).rejects.toMatchObject({ code: 'queue-full' });
      expect(await postgres.notes('a')).toEqual([]);
    });

    it('waits for a query that the work did not await', async () => {
      const { a } = await startWith();
      await a.transaction((tx) => Promise.resolve(void add(tx, 'x')));
      expect(await postgres.notes('a')).toEqual(['x']);
    });

    it('rejects use of a finished transaction or a released connection', async () => {
      const { manager, a } = await startWith();
      const tx = await a.transaction((each) => each.ping().then(() => each));
      for (const use of [tx.ping(), tx.commit(), tx.rollback(), tx.transaction((t) => t.ping())]) {
        await expect(use).rejects.toMatchObject(FINISHED);
      }
      const held = await manager.acquireTenantConn('a');
      held.release();
      const next = await manager.acquireTenantConn('b');
      held.release();
      await expect(held.ping()).rejects.toMatchObject({ code: 'connection-released' });
      expect(manager.stats().servers[postgres.name]).toMatchObject({ open: 1, idle: 0 });
      next.release();
    });

    it('refuses a straggler after a rollback, which would save half the work', async () => {
      const { a } = await startWith();
      const rolledBack = gate();
      let straggler!: Promise<unknown>;
      const work = () =>
        Promise.all([(straggler = rolledBack.opened.then(() => add(a, 'x'))), fail()]);
      await failureOf(a.transaction(work));
      rolledBack.open();
      await expect(straggler).rejects.toMatchObject(FINISHED);
    });

    it('can be ended by hand, but not by SQL', async () => {
      const { a } = await startWith();
      await a.transaction((tx) => add(tx, 'dry').then(() => tx.rollback()));
      await failureOf(
        a.transaction((tx) =>
          add(tx, 'kept')
            .then(() => tx.commit())
            .then(fail),
        ),
      );
      const raw = a.transaction((tx) => add(tx, 'raw').then(() => tx.query('SELECT 1; COMMIT')));
      await expect(raw).rejects.toThrow('COMMIT cannot be sent');
      expect(await postgres.notes('a')).toEqual(['kept']);
      expect(() => a.currentTransaction()).toThrow('No transaction is open');
    });

    it('works on a held connection', async () => {
      const { manager } = await startWith();
      await using held = await manager.acquireTenantConn('a');
      await failureOf(held.transaction(() => add(held, 'undone').then(fail)));
      await held.transaction(() => add(held, 'kept'));
      expect(await postgres.notes('a')).toEqual(['kept']);
    });

    it('never lends the open transaction to another tenant', async () => {
      const { manager, db } = await startWith({ maxConnections: 2 });
      const work = async (tx: Transaction) => {
        await add(db, 'of a');
        await manager.runAsTenant('b', async () => {
          await add(db, 'of b');
          expect(await tx.many('TABLE notes')).toEqual([{ body: 'of a' }]);
          expect(await db.many('TABLE a.notes')).toEqual([]);
        });
        await fail();
      };
      await expect(manager.runAsTenant('a', () => db.transaction(work))).rejects.toThrow('purpose');
      expect([await postgres.notes('a'), await postgres.notes('b')]).toEqual([[], ['of b']]);
    });

    it.each([
      [{ isolation: 'serializable' }, /isolationLevel/],
      [{ isolationLevel: 'serializable; DROP TABLE notes' }, /must be one of/],
      [{ retries: -1 }, /whole number/],
    ])('refuses the options %j', async (options: any, message) => {
      const { a } = await startWith();
      await expect(a.transaction((tx) => tx.ping(), options)).rejects.toThrow(message);
      expect(() => Transactional(options)).toThrow(message);
    });
  });

  describe('a transaction inside another', () => {
    it('is a savepoint, which fails alone and is saved only with the outer one', async () => {
      const { a } = await startWith();
      await a.transaction(async (outer) => {
        await failureOf(a.transaction(() => add(outer, 'twice').then(() => add(a, 'twice'))));
        await outer.transaction((inner) => inner.transaction((deepest) => add(deepest, 'deep')));
        await failureOf(a.transaction(() => add(a, 'read-only'), { readOnly: true }));
        await a.transaction(() => a.ping(), { readOnly: true });
        await add(a, 'outer');
      });
      await failureOf(a.transaction(() => a.transaction(() => add(a, 'inner')).then(fail)));
      expect(await postgres.notes('a')).toEqual(['deep', 'outer']);
    });

    it("does not undo a concurrent sibling's work", async () => {
      const { a } = await startWith();
      const child = (name: string, isFailing: boolean) =>
        a.transaction(async () => {
          await add(a, `${name}1`);
          await add(a, `${name}2`);
          if (isFailing) await fail();
        });
      await a.transaction(() =>
        Promise.allSettled([child('x', true), child('y', false), add(a, 'own'), child('z', true)]),
      );
      expect(await postgres.notes('a')).toEqual(['own', 'y1', 'y2']);
    });

    it('fails, and does not hang, when it waits for a call that waits for it', async () => {
      const { manager, a } = await startWith({ acquireTimeout: '1s' });
      const started = gate();
      const work = () => {
        const outerCall = started.opened.then(() => a.ping());
        return a.transaction(() => a.ping().then(() => (started.open(), outerCall)));
      };
      await expect(a.transaction(work)).rejects.toMatchObject({ code: 'connection-busy' });
      await untilAtRest(manager);
    });

    it('cannot raise the isolation level', async () => {
      const { a } = await startWith();
      const inner = () => a.transaction(() => a.ping(), { isolationLevel: 'serializable' });
      await expect(a.transaction(inner)).rejects.toThrow('inside one that is read committed');
      await a.transaction(inner, { isolationLevel: 'serializable' });
    });

    it('commits by itself when it is independent', async () => {
      const { a } = await startWith({ maxConnections: 2 });
      const work = async (tx: Transaction) => {
        await add(a, 'outer');
        await a.transaction(() => add(a, 'audit 1'), { independent: true });
        await tx.transaction((own) => add(own, 'audit 2'), { independent: true });
        await fail();
      };
      await expect(a.transaction(work)).rejects.toThrow('on purpose');
      expect(await postgres.notes('a')).toEqual(['audit 1', 'audit 2']);
    });
  });

  describe('after-commit hooks', () => {
    it('run after the outermost commit, in order, and never for work that was undone', async () => {
      const { a, logger } = await startWith();
      const seen: unknown[] = [];
      const hook = (name: string) => async () => seen.push([name, await a.many('TABLE notes')]);
      await a.transaction(async (tx) => {
        tx.afterCommit(fail);
        await a.transaction((inner) => inner.ping().then(() => inner.afterCommit(hook('inner'))));
        await failureOf(a.transaction((inner) => (inner.afterCommit(hook('undone')), fail())));
        a.currentTransaction().afterCommit(hook('outer'));
        await add(tx, 'x');
        expect(seen).toEqual([]);
      });
      await failureOf(a.transaction((tx) => (tx.afterCommit(hook('failed')), fail())));
      const saved = [{ body: 'x' }];
      expect(seen).toEqual([
        ['inner', saved],
        ['outer', saved],
      ]);
      expect(logger.messages('error')).toEqual([
        expect.stringContaining('afterCommit hook failed'),
      ]);
    });

    it('run as the tenant that added them, whichever commits', async () => {
      const { manager, db } = await startWith();
      await manager.runAsTenant('a', () =>
        manager.getNamedPool('main').transaction(async (tx) => {
          await manager.runAsTenant('b', () => tx.afterCommit(() => add(db, 'of b')));
          tx.afterCommit(() => add(db, 'of a'));
        }),
      );
      expect([await postgres.notes('a'), await postgres.notes('b')]).toEqual([['of a'], ['of b']]);
    });
  });

  describe('retries', () => {
    /** Two transactions that each finish `first` before either starts `second`. */
    async function collide(options: object, first: string[], second: string[]) {
      const { a } = await startWith({ maxConnections: 2 });
      await a.query("INSERT INTO notes VALUES ('1'), ('2')");
      const ready = [gate(), gate()];
      let runs = 0;
      const results = await Promise.allSettled(
        [0, 1].map((side) =>
          a.transaction(async (tx) => {
            runs++;
            await tx.query(first[side]!);
            ready[side]!.open();
            await ready[1 - side]!.opened;
            await tx.query(second[side]!);
          }, options),
        ),
      );
      return { runs, codes: results.flatMap((each: any) => each.reason?.code ?? []) };
    }
    const reads = Array(2).fill('TABLE notes');
    const writes = ["INSERT INTO notes VALUES ('x')", "INSERT INTO notes VALUES ('y')"];

    it('are off by default', async () => {
      const outcome = await collide({ isolationLevel: 'serializable' }, reads, writes);
      expect(outcome).toEqual({ runs: 2, codes: ['40001'] });
    });

    it('run the work again after a serialisation failure', async () => {
      const outcome = await collide({ isolationLevel: 'serializable', retries: 20 }, reads, writes);
      expect(outcome.codes).toEqual([]);
      expect(outcome.runs).toBeGreaterThan(2);
      expect(await postgres.notes('a')).toEqual(['1', '2', 'x', 'y']);
    });

    it('run the work again after a deadlock', async () => {
      const locks = ['1', '2'].map((body) => `SELECT FROM notes WHERE body = '${body}' FOR UPDATE`);
      const outcome = await collide({ retries: 20 }, locks, locks.toReversed());
      expect(outcome.codes).toEqual([]);
      expect(outcome.runs).toBeGreaterThan(2);
    });

    it.each([
      ['serialization_failure', 3],
      ['unique_violation', 1],
    ])('give up on %s after %i runs, and leave it to the outermost', async (name, expected) => {
      const { a } = await startWith();
      let runs = 0;
      const work = () => (runs++, a.query(`DO $$ BEGIN RAISE ${name}; END $$`));
      await failureOf(a.transaction(() => a.transaction(work, { retries: 5 }), { retries: 2 }));
      expect(runs).toBe(expected);
    });
  });
});

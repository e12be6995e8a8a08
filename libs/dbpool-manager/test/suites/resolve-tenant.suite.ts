import { eventually, gate } from '@keel/testing';
import { DbUnavailableError, UnknownTenantError } from 'nest-keel/dbpool-manager';
import { failureOf, schemaOf } from '../support/database.js';
import { usePooling } from '../support/pooling.js';

describe('resolveTenant', () => {
  const { postgres, start } = usePooling();

  async function startResolving(options = {}) {
    const asked: string[] = [];
    const schemas = new Map(['a', 'b'].map((id) => [id, id]));
    const resolveTenant = (id: string) => {
      asked.push(id);
      const schema = schemas.get(id);
      return Promise.resolve(schema === undefined ? undefined : { dsn: postgres.dsn, schema });
    };
    return { asked, schemas, ...(await start({ resolveTenant, ...options })) };
  }

  it('is called once for many concurrent calls, and once for a miss', async () => {
    const { asked, manager, a } = await startResolving({ tenantCache: { missTtl: '1h' } });
    expect(await Promise.all(Array(5).fill(a).map(schemaOf))).toEqual(Array(5).fill('a'));
    await a.ping();
    for (let round = 0; round < 2; round++) {
      await expect(manager.getTenantPool('x').ping()).rejects.toMatchObject({ tenantId: 'x' });
    }
    expect(asked).toEqual(['a', 'x']);
    manager.setTenantDsn('x', postgres.dsn, 'b');
    expect(await schemaOf(manager.getTenantPool('x'))).toBe('b');
  });

  it('has a bounded cache, from which misses evict no tenant', async () => {
    const { asked, manager, a, b } = await startResolving({ tenantCache: { max: 1, ttl: '1h' } });
    await a.ping();
    for (const id of ['x', 'y', 'x']) await failureOf(manager.getTenantPool(id).ping());
    for (const db of [a, b, a]) await db.ping();
    expect(asked).toEqual(['a', 'x', 'y', 'x', 'b', 'a']);
  });

  it('is asked again once an answer has expired', async () => {
    const { schemas, a } = await startResolving({ tenantCache: { ttl: 1, missTtl: 1 } });
    await a.ping();
    schemas.delete('a');
    await eventually(() => expect(a.ping()).rejects.toBeInstanceOf(UnknownTenantError));
    schemas.set('a', 'b');
    expect(await eventually(() => schemaOf(a))).toBe('b');
  });

  it('has no error, bad answer or silence remembered', async () => {
    const answers: (() => Promise<any>)[] = [
      () => Promise.reject(new Error('directory down')),
      () => Promise.resolve({ dsn: postgres.dsn, shema: 'a' }),
      () => gate().opened,
    ];
    const resolveTenant = () => answers.shift()?.() ?? Promise.resolve(postgres.tenants().a);
    const { a } = await start({ resolveTenant, acquireTimeout: 300 });
    await expect(a.ping()).rejects.toThrow('directory down');
    await expect(a.ping()).rejects.toThrow('Did you mean "schema"?');
    await expect(a.ping()).rejects.toBeInstanceOf(DbUnavailableError);
    expect(await eventually(() => schemaOf(a))).toBe('a');
  });

  it('loses to a tenant that is set while it is being asked', async () => {
    const answer = gate<any>();
    const { manager, a } = await start({ resolveTenant: () => answer.opened });
    const waiting = schemaOf(a);
    manager.setTenantDsn('a', postgres.dsn, 'b');
    answer.open(postgres.tenants().a);
    expect(await waiting).toBe('b');
  });
});

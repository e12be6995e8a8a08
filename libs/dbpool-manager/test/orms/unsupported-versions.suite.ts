import { jest } from '@jest/globals';
import { usePostgres } from '../support/database.js';
import { useTenantApps } from './fixtures/tenant-app.js';

const sequelize = (version: string) => ({ Sequelize: { version } });

describe('a major version that is not supported', () => {
  const postgres = usePostgres();
  const startApp = useTenantApps();
  const refusal = (words: string) =>
    expect.objectContaining({
      code: 'unsupported-version',
      message: expect.stringContaining(words),
    });

  // Each has only those of our imports that Node finds in the real package of that version.
  it.each<[string, string, string, object]>([
    ['Sequelize 6, and this app has 5.22.5', 'sequelize', 'sequelize', sequelize('5.22.5')],
    ['Sequelize 6, and this app has 7.0.0', 'sequelize', 'sequelize', sequelize('7.0.0')],
    ['TypeORM 0.3 or 1', 'typeorm', 'typeorm', {}],
    ['MikroORM 6 or 7', 'mikro-orm', '@mikro-orm/postgresql', { EntityManager: Object }],
  ])('is told that it needs %s', async (words, entry, name, exported) => {
    jest.unstable_mockModule(name, () => exported);
    try {
      await jest.isolateModulesAsync(async () => {
        const [setUp] = Object.values<any>(await import(`nest-keel/dbpool-manager/${entry}`));
        expect(() => setUp(undefined, {})).toThrow(refusal(words));
      });
    } finally {
      jest.unstable_unmockModule(name);
    }
  });

  it('is told that it needs Prisma 7', async () => {
    const { tenantPrisma } = await import('nest-keel/dbpool-manager/prisma');
    const { db } = await startApp({ tenants: postgres.tenants() });
    const client = { _clientVersion: '6.19.0', $extends: () => undefined };
    expect(() => tenantPrisma(db, () => client)).toThrow(refusal('7, and this app has 6.19'));
  });
});

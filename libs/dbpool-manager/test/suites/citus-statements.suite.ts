import pg from 'pg';
import { NOTES, useManagers, usePostgres } from '../support/database.js';
import { startProxy } from '../support/loopback-proxy.js';

describe('the statements for Citus, on a PostgreSQL that only says that it is one', () => {
  const postgres = usePostgres(NOTES);
  const start = useManagers();
  const AWKWARD = `it's \\' "; SELECT 1; -- $1 é\n`;
  const asCitus = (dsn) => `${dsn}?options=${encodeURIComponent('-c citus.version=13')}`;
  const SEEN = `SELECT current_setting('app.current_tenant') AS id, current_setting('app.Odd$name') AS odd,
    current_setting('timezone') AS zone, current_schemas(false)::text[] AS path,
    current_setting('citus.propagate_set_commands', true) AS propagates`;

  it.each(['on', 'off'])(
    'keep ids and settings as data in one round trip, with standard_conforming_strings %s',
    async (strings) => {
      await using proxy = await startProxy(postgres.dsn);
      const settings = {
        standard_conforming_strings: strings,
        'app.Odd$name': AWKWARD,
        timezone: 'Asia/Tokyo',
      };
      const { manager } = await start({
        sharedSchemas: ['b'],
        tenants: { [AWKWARD]: { dsn: asCitus(proxy.dsn), schema: 'a', settings } },
      });
      const db = manager.getTenantPool(AWKWARD);
      const expected = {
        id: AWKWARD,
        odd: AWKWARD,
        zone: 'Asia/Tokyo',
        path: ['a', 'b'],
        propagates: 'local',
      };
      await db.ping();

      expect(
        await proxy.roundTripsOf(async () => expect(await db.one(SEEN)).toEqual(expected)),
      ).toBe(1);
      expect(await db.transaction((transaction) => transaction.one(SEEN))).toEqual(expected);
      expect(await db.one(`SELECT 1; COMMIT; ${SEEN}`)).toEqual(expected);
    },
  );

  it('clear no setting of a held session, or of a poolFactory', async () => {
    const poolFactory = (_dsn, defaults) =>
      new pg.Pool(defaults).on('connect', (client) => void client.query("SET work_mem = '7MB'"));
    const { manager } = await start({
      tenants: { a: { dsn: asCitus(postgres.dsn) } },
      poolFactory,
    });
    await using held = await manager.acquireTenantConn('a');

    await held.query("SELECT set_config('app.kept', 'yes', false)");
    expect(
      await held.one(
        "SELECT current_setting('app.kept') AS kept, current_setting('work_mem') AS memory",
      ),
    ).toEqual({ kept: 'yes', memory: '7MB' });
  });

  it('are not sent to a server that is not Citus', async () => {
    const { a } = await start({ tenants: postgres.tenants() });

    expect(
      await a.one("SELECT current_setting('citus.propagate_set_commands', true) AS it"),
    ).toEqual({ it: null });
  });
});

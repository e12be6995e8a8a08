import { setTimeout as sleep } from 'node:timers/promises';
import { startEmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import { Dice } from '../bench/soak/dice.js';
import { PATHS_APP, PathsSystem } from '../bench/soak/paths/paths-system.js';
import { PATH_NAMES, PathsTraffic, total } from '../bench/soak/paths/paths-traffic.js';

const TENANTS = 50;
const REWRITING = new URL('rewriting/main.ts', import.meta.url);

let postgres, system: PathsSystem;
beforeAll(async () => {
  postgres = await startEmbeddedPostgres();
  system = await PathsSystem.create(postgres.dsn, TENANTS);
});
afterAll(async () => {
  await system.dispose();
  await postgres.stop();
});

/** Fifty clients at once send this many errands each. */
async function stress(errands: number, ...rewrite: string[]) {
  await system.startApp(REWRITING, { ENTRY: PATHS_APP.href, REWRITE: JSON.stringify(rewrite) });
  const traffic = new PathsTraffic(system);
  const clients = Array.from({ length: TENANTS }, (_, client) => {
    let left = errands;
    return traffic.run(new Dice(`stress:${client}`), () => left-- > 0);
  });
  await Promise.all(clients);
  // The cron jobs tick once a second.
  await sleep(1500);
  await system.stopApp();
  traffic.checkRows(await system.takeMarks());
  return traffic;
}

describe('fifty tenants on every path at once', () => {
  it('never cross, and never lose their tenant', async () => {
    const { right, crossed, lost, rows, failures } = await stress(60);

    expect({ crossed, lost, failures, crashes: system.crashes }).toEqual({
      crossed: {},
      lost: {},
      failures: new Set(),
      crashes: [],
    });
    expect(total(right)).toBe(60 * TENANTS);
    expect(Object.keys(right).sort()).toEqual(PATH_NAMES.toSorted());
    const writing = PATH_NAMES.filter((path) => path !== 'cron' && path !== 'resumed-worker');
    expect(Object.keys(rows).sort()).toEqual([...writing, 'for-each'].sort());
  });

  // Each takes one remedy out of the source as it loads.
  // prettier-ignore
  it.each([
    ['guards', 'lost', ['guard', 'passport'], 'tenant-pipeline', 'aroundGuard: around', 'aroundGuard: (_, guard) => guard()'],
    ['filters', 'lost', ['filter'], 'tenant-pipeline', 'around(host, filter)', 'filter()'],
    ['gateways', 'lost', ['gateway'], 'arrival', "case 'ws':", "case 'none':"],
    ['message handlers', 'lost', ['message'], 'tenant-pipeline', ', 0, own)', ', 0, ...declared.includes(interceptor) ? [own] : [])'],
    ['cache interceptors', 'crossed', ['cache-key', 'cache-subclass'], 'cache-interceptors', 'this.swapCache(interceptor);', ''],
    ['the view of a cache', 'crossed', ['cache-view'], 'dbpool-manager.service', 'return keyedMethods(', 'return cache ?? keyedMethods('],
    ['keepTenant', 'crossed', ['event-stream'], 'dbpool-manager.service', 'this.#context.entering(), source', '(work) => work(), source'],
    ['sagas', 'crossed', ['saga'], 'package-watch', 'partSagas(discovery, context, atStartUp);', ''],
    ['@WithTenant', 'crossed', ['listener'], 'tenant-methods', 'switching(tenant,', 'switching(this.#context.tenant,'],
    ['cron jobs', 'crossed', ['cron'], 'package-watch', 'pinScheduledJobs(discovery,', '(discovery,'],
    ["a job's stamp", 'lost', ['job', 'retried-job'], 'queue-producers', 'stamped(opts, apps.tenant)', 'opts'],
    ['workers', 'crossed', ['resumed-worker'], 'queue-jobs', 'function wrapWorkers(prototype, apps) {', 'function wrapWorkers() {} function unused(prototype, apps) {'],
    ["a client's replies", 'lost', ['after-reply'], 'message-clients', 'return isObservable(replies)', 'return false'],
    ["a message's tenant", 'lost', ['message'], 'message-clients', "tenant !== ''", 'false'],
    ['service calls', 'crossed', ['service-call'], 'peers', 'this.tenants?.current()', 'undefined'],
    ['GraphQL fields', 'lost', ['field-resolver', 'subscription'], 'graphql-fields', 'if (field.resolve)', 'if (false)'],
  ])('are seen to go wrong without the remedy for %s', async (_, outcome, paths, file, from, to) => {
    const traffic = await stress(8, `/${file}.ts`, from, to);

    expect(Object.keys(traffic[outcome])).toEqual(expect.arrayContaining(paths));
  });
});

import { expectJson } from '../harness/answers.js';
import type { SubjectProcess } from '../harness/subject-process.js';
import type { Pace, Row, Trial } from '../harness/trial.js';
import type { Workbench } from '../harness/workbench.js';
import { wrk, type Request } from '../harness/wrk.js';
import type { Adapter } from '../subjects/subject.js';
import { ITEMS, tenantName, TENANTS } from '../subjects/workload.js';
import { ADAPTER_NAMES, ADAPTERS, CONNECTIONS } from './http-clients.js';

/**
 * V8 takes about five seconds to optimise either side, and each connection must meet each schema
 * before PostgreSQL's caches are warm.
 */
const PACE: Pace = { warmUp: 5, rounds: 12, seconds: 0.5 };

/** Checks that a tenant gets an item of the schema with that number. */
export async function expectItem(
  subject: SubjectProcess,
  tenant: number,
  id: number,
): Promise<undefined> {
  const item = { id, tenant: tenantName(tenant % TENANTS), title: `Item ${id}` };
  await expectJson(subject, itemRequest(tenant, id), item);
}

function itemRequest(tenant: number, id: number): Request {
  return { path: `/items/${id}`, headers: { 'X-Tenant-Id': tenantName(tenant) } };
}

async function connect(
  workbench: Workbench,
  delay: number,
): Promise<{ dsn: string; proxy?: SubjectProcess }> {
  const { dsn, port } = await workbench.database();
  if (delay === 0) return { dsn };
  const proxy = await workbench.start('proxy', {
    module: 'latency-proxy',
    options: { port, delay },
  });
  return { dsn: dsn.replace(`:${port}/`, `:${proxy.port}/`), proxy };
}

function row(delay: number, { id, title, target, ...rest }: Omit<Row, 'figure' | 'details'>): Row {
  if (delay === 0) return { ...rest, id: `db-${id}`, title, figure: 'rate', target };
  return {
    ...rest,
    id: `lag-${id}`,
    title: `${title}, ${delay} ms away`,
    figure: 'rate',
    details: ['addedLatency'],
  };
}

function queries(delay: number): Trial {
  const title = `Tenant point query, ${TENANTS} schemas`;
  return {
    pace: PACE,
    rows: [
      row(delay, {
        id: 'recipe',
        title,
        peer: 'BEGIN, set_config, query, COMMIT',
        subjects: ['ours', 'recipe'],
        target: { atLeast: 2.3 },
      }),
      row(delay, {
        id: 'plain',
        title,
        peer: 'plain pg, qualified names',
        subjects: ['ours', 'qualified'],
        target: { atLeast: 0.75 },
      }),
    ],
    plan: async (workbench) => {
      const { dsn, proxy } = await connect(workbench, delay);
      return {
        subjects: {
          recipe: { module: 'tenant-query', options: { dsn, way: 'recipe' } },
          ours: { module: 'tenant-query', options: { dsn, way: 'keel' } },
          qualified: { module: 'tenant-query', options: { dsn, way: 'qualified' } },
        },
        measure: async (subject, seconds) => ({
          ...(await subject.run(seconds)),
          ...(await proxy?.figures()),
        }),
      };
    },
  };
}

function requests(delay: number, adapter: Adapter): Trial {
  const tenants = [...Array(TENANTS).keys()];
  const load = {
    requests: tenants.map((tenant) => itemRequest(tenant, tenant % ITEMS)),
    connections: CONNECTIONS,
  };
  return {
    pace: PACE,
    rows: [
      row(delay, {
        id: `http-${adapter}`,
        title: `A tenant's request with one query, ${ADAPTER_NAMES[adapter]}`,
        peer: 'a request-scoped provider',
        subjects: ['ours', 'peer'],
        target: { atLeast: 2 },
      }),
    ],
    plan: async (workbench) => {
      const { dsn, proxy } = await connect(workbench, delay);
      return {
        subjects: {
          ours: { module: 'tenant-server', options: { dsn, adapter, keel: true } },
          peer: { module: 'tenant-server', options: { dsn, adapter, keel: false } },
        },
        check: async (subject): Promise<undefined> => {
          for (const tenant of tenants) await expectItem(subject, tenant, tenant % ITEMS);
        },
        measure: async (subject, seconds) => ({
          rate: (await wrk(subject, load, seconds)).rate,
          ...(await proxy?.figures()),
        }),
      };
    },
  };
}

export const DATABASE_TRIALS = [0, 1].flatMap((delay) => [
  queries(delay),
  ...ADAPTERS.map((adapter) => requests(delay, adapter)),
]);

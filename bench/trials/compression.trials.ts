import { expectJson } from '../harness/answers.js';
import type { Pace, Plan, Row, Trial } from '../harness/trial.js';
import { wrk } from '../harness/wrk.js';
import type { Adapter } from '../subjects/subject.js';
import { SMALL_BODY } from '../subjects/workload.js';
import { CompressedRoute, type RouteOptions } from './compressed-route.js';
import { ADAPTER_NAMES, ADAPTERS, BROWSER_CODINGS, SMALL_REQUEST } from './http-clients.js';

const PACE: Pace = { warmUp: 3, rounds: 8, seconds: 0.6 };
const PEERS = { express: 'compression', fastify: '@fastify/compress' };
const CLIENTS = [
  { name: 'browser', accept: BROWSER_CODINGS, atLeast: 1.5 },
  { name: 'gzip', accept: 'gzip', atLeast: 1.2 },
];

/** Four times zlib's threads, and few enough that a round's last requests weigh little. */
const CONNECTIONS = 16;
const MEMORY_CONNECTIONS = 256;

function row(adapter: Adapter, id: string, title: string, rest: Partial<Row>): Row {
  return {
    id: `${id}-${adapter}`,
    title: `${title}, ${ADAPTER_NAMES[adapter]}`,
    peer: PEERS[adapter],
    subjects: ['ours', 'peer'],
    figure: 'rate',
    details: ['bytes'],
    ...rest,
  };
}

function planOf(
  options: RouteOptions,
  measureOf: (route: CompressedRoute) => Plan['measure'],
): Trial['plan'] {
  return ({ folder }) => {
    const route = new CompressedRoute(folder, options);
    const check: Plan['check'] = async (subject) => {
      await expectJson(subject, SMALL_REQUEST, SMALL_BODY);
      return route.check(subject);
    };
    return { subjects: route.subjects, check, measure: measureOf(route) };
  };
}

function throughput(options: RouteOptions, rows: Row[]): Trial {
  const plan = planOf(options, (route) => async (subject, seconds, checked) => {
    const { rate } = await route.load(subject, { connections: CONNECTIONS }, seconds, checked);
    return { rate };
  });
  return { pace: PACE, rows, plan };
}

function differentBodies(adapter: Adapter, client: (typeof CLIENTS)[number], kB: number): Trial {
  const { name, accept, atLeast } = client;
  const title = `${kB} kB JSON, ${name === 'gzip' ? 'gzip only' : name}`;
  return throughput({ adapter, accept, size: kB * 1000 }, [
    row(adapter, `${name}-${kB}k`, title, { target: { atLeast, bytesAtMost: 1.05 } }),
    row(adapter, `level-${name}-${kB}k`, `${title}, at the peer's level`, {
      subjects: ['same level', 'peer'],
    }),
  ]);
}

function repeatedBody(adapter: Adapter): Trial {
  return throughput({ adapter, accept: BROWSER_CODINGS, size: 100_000, repeated: true }, [
    row(adapter, 'repeat', '100 kB JSON, repeated', { target: { atLeast: 4 } }),
  ]);
}

function peakMemory(adapter: Adapter): Trial {
  const load = { connections: MEMORY_CONNECTIONS, connectFirst: true };
  const options = { adapter, accept: BROWSER_CODINGS, size: 100_000 };
  return {
    // A peer works on all 256 bodies at once, so its first reply is long in coming.
    pace: { warmUp: 0, rounds: 3, seconds: 3 },
    processEachRound: true,
    rows: [
      row(adapter, 'memory', 'Peak memory, 100 kB, 256 connections', {
        figure: 'peakMemory',
        target: { atMost: 0.6 },
        details: [],
      }),
    ],
    plan: planOf(options, (route) => async (subject, seconds, checked) => {
      await route.load(subject, load, seconds, checked);
      const figures = await subject.figures();
      if ((figures.mostConnections ?? 0) >= MEMORY_CONNECTIONS) return figures;
      throw new Error(`Only ${String(figures.mostConnections)} connections were open at once.`);
    }),
  };
}

function smallRouteLatency(adapter: Adapter): Trial {
  const small = { requests: [SMALL_REQUEST], connections: 4 };
  const options = { adapter, accept: BROWSER_CODINGS, size: 5_000_000 };
  return {
    pace: { warmUp: 2, rounds: 8, seconds: 1.5 },
    rows: [
      row(adapter, 'p99', 'p99 of a small route beside 5 MB bodies', {
        figure: 'p99',
        target: { atMost: 1 },
        details: ['largeRate'],
      }),
    ],
    plan: planOf(options, (route) => async (subject, seconds, checked) => {
      const [large, { p99 }] = await Promise.all([
        route.load(subject, { connections: 2 }, seconds, checked),
        wrk(subject, small, seconds),
      ]);
      return { p99, largeRate: large.rate };
    }),
  };
}

export const COMPRESSION_TRIALS = [
  ...CLIENTS.flatMap((client) =>
    [2, 10, 100].flatMap((kB) => ADAPTERS.map((adapter) => differentBodies(adapter, client, kB))),
  ),
  ...[repeatedBody, peakMemory, smallRouteLatency].flatMap((trial) => ADAPTERS.map(trial)),
];

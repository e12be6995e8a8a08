import { expectEqual, send } from '../harness/answers.js';
import type { SubjectProcess } from '../harness/subject-process.js';
import { USUAL_PACE, type Row, type Trial } from '../harness/trial.js';
import { wrk, type Request } from '../harness/wrk.js';
import type { Adapter } from '../subjects/subject.js';
import { CORS_OPTIONS, ORIGINS, STRANGER } from '../subjects/workload.js';
import { floorRow } from './floor-row.js';
import { ADAPTER_NAMES, CONNECTIONS } from './http-clients.js';

function preflight(origin: string): Request {
  const headers = {
    Origin: origin,
    'Access-Control-Request-Method': 'PUT',
    'Access-Control-Request-Headers': 'authorization,content-type',
  };
  return { method: 'OPTIONS', path: '/orders/7', headers };
}

async function checkPreflights(subject: SubjectProcess): Promise<undefined> {
  const { status, headers } = await send(subject, preflight(ORIGINS[0]));
  const listed = (name: string): string[] => String(headers[name]).toLowerCase().split(/,\s*/);
  expectEqual('the status', status, 204);
  expectEqual('Allow-Origin', headers['access-control-allow-origin'], ORIGINS[0]);
  expectEqual('Allow-Credentials', headers['access-control-allow-credentials'], 'true');
  expectEqual('Max-Age', headers['access-control-max-age'], String(CORS_OPTIONS.maxAge));
  expectEqual('PUT being allowed', listed('access-control-allow-methods').includes('put'), true);
  const allowedHeaders = listed('access-control-allow-headers').sort();
  expectEqual('Allow-Headers', allowedHeaders, CORS_OPTIONS.allowedHeaders.toSorted());

  const refused = await send(subject, preflight(STRANGER));
  expectEqual("a stranger's grant", refused.headers['access-control-allow-origin'], undefined);
}

function preflights(adapter: Adapter, peer: string, atLeast: number, ...more: Row[]): Trial {
  const load = { requests: [preflight(ORIGINS[0])], connections: CONNECTIONS };
  return {
    pace: USUAL_PACE,
    rows: [
      {
        id: `cors-preflight-${adapter}`,
        title: `Preflights, ${ADAPTER_NAMES[adapter]}`,
        peer,
        subjects: ['ours', 'peer'],
        figure: 'rate',
        target: { atLeast },
      },
      ...more,
    ],
    plan: () => ({
      subjects: {
        ours: { module: 'cors-server', options: { adapter, keel: true } },
        peer: { module: 'cors-server', options: { adapter, keel: false } },
        floor: { module: 'floor-server', options: { job: 'preflight' } },
      },
      check: checkPreflights,
      measure: async (subject, seconds) => ({ rate: (await wrk(subject, load, seconds)).rate }),
    }),
  };
}

const decisions: Trial = {
  pace: { warmUp: 0.5, rounds: 12, seconds: 0.3 },
  rows: [
    {
      id: 'cors-decision',
      title: 'Origin decisions, 2 origins',
      peer: 'cors',
      subjects: ['ours', 'peer'],
      figure: 'rate',
      target: { atLeast: 2 },
    },
    {
      id: 'cors-10k',
      title: 'One decision, 10,000 origins and patterns',
      peer: 'our own 2 origins',
      subjects: ['long list', 'ours'],
      figure: 'micros',
      target: { atMost: 1.5 },
    },
  ],
  plan: () => ({
    subjects: {
      peer: { module: 'cors-decision', options: { keel: false, entries: 2 } },
      ours: { module: 'cors-decision', options: { keel: true, entries: 2 } },
      'long list': { module: 'cors-decision', options: { keel: true, entries: 10_000 } },
    },
    measure: (subject, seconds) => subject.run(seconds),
  }),
};

export const CORS_TRIALS = [
  preflights('express', 'app.enableCors()', 3),
  preflights(
    'fastify',
    '@fastify/cors',
    1.2,
    floorRow('preflight', 'Preflights', 'node:http with a fixed head'),
  ),
  decisions,
];

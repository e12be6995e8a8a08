import { readFileSync, statSync } from 'node:fs';
import { expectEqual, expectJson, send } from '../harness/answers.js';
import type { SubjectProcess } from '../harness/subject-process.js';
import { USUAL_PACE, type Trial } from '../harness/trial.js';
import { wrk } from '../harness/wrk.js';
import type { Adapter } from '../subjects/subject.js';
import { FAILURE_MESSAGE, ORIGINS, SMALL_BODY } from '../subjects/workload.js';
import { floorRow } from './floor-row.js';
import { ADAPTER_NAMES, ADAPTERS, CONNECTIONS, SMALL_REQUEST } from './http-clients.js';

/** The rate of either side climbs for seconds, while V8 compiles the path and grows its heap. */
const PACE = { ...USUAL_PACE, warmUp: 4 };

const FAILING_REQUEST = { path: '/failure' };

async function checkFailure(subject: SubjectProcess): Promise<undefined> {
  const { status, body } = await send(subject, FAILING_REQUEST);
  const { errorId, ...rest } = JSON.parse(String(body)) as Record<string, unknown>;
  expectEqual('the status', status, 500);
  expectEqual('the body', rest, { statusCode: 500, message: 'Internal server error' });
  expectEqual('the error id', typeof errorId, subject.name === 'ours' ? 'string' : 'undefined');
  if (subject.name === 'floor') return;
  await subject.settle();
  const isLogged = readFileSync(subject.logFile).includes(FAILURE_MESSAGE);
  expectEqual('the error being in the log', isLogged, true);
}

function storm(adapter: Adapter): Trial {
  const load = { requests: [FAILING_REQUEST], connections: CONNECTIONS, failing: true };
  return {
    pace: PACE,
    rows: [
      {
        id: `storm-${adapter}`,
        title: `Errors in a storm, logging on, ${ADAPTER_NAMES[adapter]}`,
        peer: "Nest's default filter",
        subjects: ['ours', 'peer'],
        figure: 'rate',
        target: { atLeast: 1.3 },
        details: ['logBytes'],
      },
      ...(adapter === 'fastify'
        ? [floorRow('storm', 'Errors in a storm', 'Nest with its logger off')]
        : []),
    ],
    plan: () => ({
      subjects: {
        ours: { module: 'small-server', options: { adapter, modules: 'recovery' } },
        peer: { module: 'small-server', options: { adapter, modules: 'none' } },
        floor: { module: 'floor-server', options: { job: 'storm' } },
      },
      check: checkFailure,
      measure: async (subject, seconds) => {
        const before = statSync(subject.logFile).size;
        const { rate, replies } = await wrk(subject, load, seconds);
        return { rate, logBytes: (statSync(subject.logFile).size - before) / replies };
      },
    }),
  };
}

async function checkSmallReply(subject: SubjectProcess): Promise<undefined> {
  const { headers } = await expectJson(subject, SMALL_REQUEST, SMALL_BODY);
  const origin = subject.name === 'peer' ? undefined : ORIGINS[0];
  expectEqual('Allow-Origin', headers['access-control-allow-origin'], origin);
}

function overhead(adapter: Adapter): Trial {
  const load = { requests: [SMALL_REQUEST], connections: CONNECTIONS };
  return {
    // The target is only 5% from level, so this row needs the most rounds.
    pace: { ...PACE, rounds: 20 },
    rows: [
      {
        id: `overhead-${adapter}`,
        title: `Small JSON with CORS, recovery and compression, ${ADAPTER_NAMES[adapter]}`,
        peer: 'bare Nest',
        subjects: ['ours', 'peer'],
        figure: 'rate',
        target: { atLeast: 0.95 },
      },
      ...(adapter === 'fastify'
        ? [floorRow('overhead', 'Small JSON', 'bare Nest with our three headers, fixed')]
        : []),
    ],
    plan: () => ({
      subjects: {
        ours: { module: 'small-server', options: { adapter, modules: 'all' } },
        peer: { module: 'small-server', options: { adapter, modules: 'none' } },
        floor: { module: 'floor-server', options: { job: 'overhead' } },
      },
      check: checkSmallReply,
      measure: async (subject, seconds) => ({ rate: (await wrk(subject, load, seconds)).rate }),
    }),
  };
}

export const SMALL_REPLY_TRIALS = [...ADAPTERS.map(storm), ...ADAPTERS.map(overhead)];

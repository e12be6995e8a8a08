import { USUAL_PACE, type Row, type Trial } from '../harness/trial.js';
import type { Adapter } from '../subjects/subject.js';

const module = 'service-call';

const local: Trial = {
  pace: { warmUp: 0.5, rounds: 6, seconds: 0.3 },
  rows: [
    {
      id: 'call-local',
      title: 'A local service call',
      peer: 'a direct method call',
      subjects: ['ours', 'peer'],
      figure: 'micros',
      difference: true,
    },
  ],
  plan: () => ({
    subjects: {
      ours: { module, options: { way: 'local' } },
      peer: { module, options: { way: 'direct' } },
    },
    measure: (subject, seconds) => subject.run(seconds),
  }),
};

function remote(adapter: Adapter, row: Pick<Row, 'id' | 'title' | 'target'>): Trial {
  return {
    // The rates of both callers climb for about four seconds, while V8 optimises.
    pace: { ...USUAL_PACE, warmUp: 5 },
    rows: [
      {
        ...row,
        peer: 'fetch()',
        subjects: ['ours', 'peer'],
        figure: 'rate',
        details: ['callerCpu'],
      },
    ],
    plan: async (workbench) => {
      const options = { way: 'callee', adapter } as const;
      const { port } = await workbench.start('callee', { module, options });
      return {
        subjects: {
          ours: { module, options: { way: 'remote', port } },
          peer: { module, options: { way: 'fetch', port } },
        },
        measure: (subject, seconds) => subject.run(seconds),
      };
    },
  };
}

export const SERVICE_CALL_TRIALS = [
  local,
  remote('fastify', {
    id: 'call-remote',
    title: 'A remote service call, to Fastify',
    target: { atLeast: 1.5 },
  }),
  // This server is saturated before either caller is, so the row mostly measures the server.
  remote('express', { id: 'call-remote-express', title: 'A remote service call, to Express' }),
];

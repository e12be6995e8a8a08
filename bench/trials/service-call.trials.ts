import { USUAL_PACE, type Trial } from '../harness/trial.js';
import type { Adapter } from '../subjects/subject.js';
import { ADAPTER_NAMES, ADAPTERS } from './http-clients.js';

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

function remote(adapter: Adapter): Trial {
  return {
    // The rates of both callers climb for about four seconds, while V8 optimises.
    pace: { ...USUAL_PACE, warmUp: 5 },
    rows: [
      {
        id: `call-remote-${adapter}`,
        title: `A remote service call, to ${ADAPTER_NAMES[adapter]}`,
        peer: 'fetch()',
        subjects: ['ours', 'peer'],
        figure: 'rate',
        details: ['callerCpu'],
        target: { atLeast: 1.5 },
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

export const SERVICE_CALL_TRIALS = [local, ...ADAPTERS.map(remote)];

import { CALLS } from '../calls/calls.js';
import { startCallee, startCaller, STYLES } from '../calls/servers.js';
import { saveJson } from './output.js';

/** Records what passes between a caller and a server, and what each makes of it. */
export async function recordCalls() {
  for (const style of STYLES) {
    const callee = await startCallee(style, 'express');
    const caller = await startCaller(style);
    const recordings = {};
    for (const name of Object.keys(CALLS)) {
      let exchange = undefined as object | undefined;
      const seen = await caller.call(name, async (request) => {
        const { received, reply } = await callee.answer(request);
        exchange = { request, received, reply };
        return reply;
      });
      if (!exchange) throw new Error(`"${name}" sent nothing, and ${seen.outcome}`);
      recordings[name] = { ...exchange, ...seen };
    }
    await caller.close();
    await callee.close();
    saveJson(`calls/${style}.json`, recordings);
  }
}

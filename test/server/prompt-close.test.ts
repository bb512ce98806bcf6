import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';

const typeDefs = 'type Query { a: Int } type Mutation { save: Int }';
const fail = () => {
  throw new Error('At once.');
};

const FAULTS = {
  onResult: { socketInterceptors: [{ onResult: fail }] },
  'aroundExecution, after its run': { aroundExecution: (_, run) => (run(), fail()) },
  'aroundExecution, before its run': { aroundExecution: fail },
};

for (const [hook, options] of Object.entries(FAULTS)) {
  test(`close does not wait for a mutation that failed in ${hook}`, async (t) => {
    const { server, wsUrl } = await serve(t, { typeDefs, ...options });
    const socket = await connect(t, wsUrl);
    socket.subscribe('1', 'mutation { save }');
    t.is((await socket.next()).type, 'error');
    const closed = server.close({ timeout: 20_000 }).then(() => 'closed');
    t.is(await Promise.race([closed, sleep(10_000, 'still waiting', { ref: false })]), 'closed');
  });
}

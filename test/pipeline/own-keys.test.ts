import test from 'ava';
import { start as startNotes } from '../realtime/fixture.js';
import { start } from '../socket/fixture.js';
import { post } from '../support/server.js';
import { codeOf, onEachTransport } from './transports.js';

const KEYS = ['http', 'session', 'services', 'headers', 'properties'];
const own = (keys) => Object.fromEntries(keys.map((key) => [key, `my ${key}`]));
const pick = (keys) => (context) => Object.fromEntries(keys.map((key) => [key, context[key]]));

class Getters {
  get session() {
    return 'my session';
  }
  get user() {
    return 'my user';
  }
}

onEachTransport('resolvers get what `context` returns for a built-in key', async (t, setUp) => {
  const keys = [...KEYS, 'user'];
  const plain = await setUp({ context: () => own(keys), run: pick(keys) });
  t.deepEqual((await plain.send('{ run }')).data.run, own(keys));
  const instance = await setUp({ context: () => new Getters(), run: pick(['session', 'user']) });
  t.deepEqual((await instance.send('{ run }')).data.run, own(['session', 'user']));
});

for (const [name, options] of Object.entries({
  authenticate: { authenticate: () => {} },
  requireAuthorization: {
    requireAuthorization: true,
    intercept: [(request) => request.setUser({ id: 'ann' })],
  },
  '@authorize': { typeDefs: 'type Query { run: ID, secret: ID @authorize }', resolvers: {} },
})) {
  test(`a user of its own stays an error on a server with ${name}`, async (t) => {
    const { intercept = [], ...rest } = options;
    const httpInterceptors = intercept.map((hook) => ({ onCreate: (_, request) => hook(request) }));
    const { url, logs } = await start(t, { ...rest, httpInterceptors, context: () => own(['user']) });
    t.is(codeOf((await post(url, '{ run }')).body), 'INTERNAL_SERVER_ERROR');
    t.regex(logs[0].err.message, /"user"/);
  });
}

test('keys of its own do not end sharing, and a look at `http` does', async (t) => {
  const rig = await startNotes(t, {
    context: () => own(['session']),
    probe: (context, { n }) => (n === 1 ? context.session : typeof context.http),
  });
  const sockets = [await rig.join('ann', 'shared { probe }'), await rig.join('bob', 'shared { probe }')];
  await rig.publish(1, 2);
  for (const socket of sockets)
    t.deepEqual(await socket.notes(2), [{ probe: 'my session' }, { probe: 'undefined' }]);
  t.is(rig.executions(), 3);
  t.like(rig.logs, [{ read: 'context.http' }]);
});

test('a mutation sets a cookie through `context.http`, which a spread leaves out', async (t) => {
  let given;
  const { url } = await start(t, {
    httpInterceptors: [{ onCreate: (http) => void (given = http) }],
    async run(context) {
      await null;
      context.http.setHeader('Set-Cookie', 'sid=1; HttpOnly');
      return [context.http === given, 'http' in { ...context }];
    },
  });
  const { headers, body } = await post(url, 'mutation { run }');
  t.deepEqual([headers.getSetCookie(), body.data.run], [['sid=1; HttpOnly'], [true, false]]);
});

onEachTransport('formatError gets the context once it has been made', async (t, setUp) => {
  const { send } = await setUp({
    context: async () => ({ requestId: 'r1' }),
    run: () => new Error('No.'),
    formatError: (_, __, { context }) => ({ message: context?.requestId ?? 'none' }),
  });
  t.deepEqual(
    [(await send('{ run }')).errors, (await send('{ nope }')).errors],
    [[{ message: 'r1' }], [{ message: 'none' }]],
  );
});

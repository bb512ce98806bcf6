import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { ask, listen, next, start } from '../socket/fixture.js';
import { gate, post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { onEachTransport } from './transports.js';

const authenticate = (id) => ({ id, roles: [], claims: {} });

function makeStore() {
  const store = new AsyncLocalStorage();
  const who = () => store.getStore() ?? 'nobody';
  return { who, enter: (id) => void (id && store.enterWith(id)) };
}

const ENTRANCES = {
  context: (enter) => ({ context: ({ user }) => enter(user?.id) }),
  authenticate: (enter) => ({ authenticate: (id) => (enter(id), authenticate(id)) }),
  interceptors: (enter) => ({
    httpInterceptors: [{ onCreate: (_, { user }) => enter(user?.id) }],
    socketInterceptors: [
      { onConnect: ({ user }) => enter(user?.id), onRequest: (_, { user }) => enter(user?.id) },
    ],
  }),
  resolvers: (enter, who) => {
    const run = ({ user }) => [who(), enter(user?.id)][0];
    return { run, resolve: (_, context) => run(context) };
  },
};

for (const [name, options] of Object.entries(ENTRANCES)) {
  test(`a store entered in ${name} reaches no guest's query, event or hook`, async (t) => {
    const { who, enter } = makeStore();
    const given = options(enter, who);
    const { url, wsUrl, pubsub } = await start(t, {
      authenticate,
      run: who,
      resolve: who,
      ...given,
      socketInterceptors: [...(given.socketInterceptors ?? []), { onPing: () => ({ who: who() }) }],
    });
    const [ann, guest] = [await connect(t, wsUrl, { token: 'ann' }), await connect(t, wsUrl)];
    await post(url, '{ run }', { authorization: 'Bearer ann' });
    t.deepEqual((await post(url, '{ run }')).body.data, { run: 'nobody' });
    await ask(ann, '{ run }');
    t.deepEqual((await ask(guest, '{ run }')).data, { run: 'nobody' });
    guest.send({ type: 'ping' });
    t.deepEqual((await guest.next()).payload, { who: 'nobody' });
    await listen(ann, '1');
    await listen(guest, '1');
    await pubsub.publish('t', 0);
    t.deepEqual(await guest.next(), next('1', { events: 'nobody' }));
  });
}

const HOOKS = {
  'a hook': (enter) => ({ intercept: [enter] }),
  'a hook, before its await': (enter) => ({ intercept: [() => (enter(), nextTurn())] }),
  'a hook that follows an async one': (enter) => ({ intercept: [() => nextTurn(), enter] }),
  'the context function': (enter) => ({ intercept: [() => nextTurn()], context: enter }),
};

for (const [name, options] of Object.entries(HOOKS)) {
  onEachTransport(`a store entered in ${name} reaches resolvers, across their awaits`, async (t, setUp) => {
    const { who, enter } = makeStore();
    let n = 0;
    const { send } = await setUp({ ...options(() => enter(++n)), run: () => nextTurn().then(who) });
    for (const run of [1, 2]) t.deepEqual(await send('{ run }'), { data: { run } });
  });
}

onEachTransport("after a hook's own await, resolvers see its store or none", async (t, setUp) => {
  const { who, enter } = makeStore();
  const hooks = [() => enter('first'), () => nextTurn().then(() => enter('second'))];
  const { send } = await setUp({ intercept: [() => hooks.shift()()], run: who });
  await send('{ run }');
  t.true(['second', 'nobody'].includes((await send('{ run }')).data.run));
});

test('each item of a batch starts clean', async (t) => {
  const { who, enter } = makeStore();
  const { url } = await start(t, { batching: true, run: () => [who(), enter('earlier')][0] });
  const { body } = await post(url, Array(3).fill({ query: '{ run }' }), { accept: 'application/json' });
  t.deepEqual(body, Array(3).fill({ data: { run: 'nobody' } }));
});

test("what one user's resolver sets off for another runs outside its store", async (t) => {
  const { who, enter } = makeStore();
  const seen = {};
  const see = (name) => () => void (seen[name] = who());
  let session;
  const { server, url, wsUrl } = await start(t, {
    authenticate,
    socketInterceptors: [
      {
        onConnect: (made) => void (session = made),
        onRequest: see('onRequest'),
        onComplete: see('onComplete'),
        onClose: see('onClose'),
      },
    ],
    subscribe: ({ signal }, pubsub) => (
      signal.addEventListener('abort', see('abort')),
      pubsub.subscribe('t')
    ),
    run() {
      enter('admin');
      session.setUser({ id: 'ann', roles: ['new'], claims: {} });
      return server.disconnectUser('ann');
    },
  });
  await listen(await connect(t, wsUrl, { token: 'ann' }), '1', 'subscription { custom }');
  await post(url, 'mutation { run }');
  await until(() => seen.onClose);
  t.deepEqual(seen, { onRequest: 'nobody', abort: 'nobody', onComplete: 'nobody', onClose: 'nobody' });
});

test('operations that time out together do not see each other', async (t) => {
  const { who, enter } = makeStore();
  const { url } = await start(t, {
    limits: { executionTimeout: 50 },
    run: () => gate().wait(),
    formatError: () => [{ message: who() }, enter('another')][0],
  });
  const answers = await Promise.all([1, 2, 3].map(() => post(url, '{ run }')));
  t.deepEqual(
    answers.map(({ body }) => body.errors[0].message),
    Array(3).fill('nobody'),
  );
});

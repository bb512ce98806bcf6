import test from 'ava';
import { GraphQLError } from 'graphql';
import { ConnectionStatus } from '../../lib/index.js';
import { gate, until } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { ask, start, startConnected } from './fixture.js';

const raise = (error) => () => {
  throw error;
};

const FORBIDDEN = { code: 4403, reason: 'Forbidden' };
const CRASHED = { code: 4500, reason: 'Internal server error' };
const REFUSALS = {
  false: [() => false, FORBIDDEN],
  'reject()': [() => ConnectionStatus.reject(), FORBIDDEN],
  'reject(reason)': [() => ConnectionStatus.reject('Go away'), { code: 4403, reason: 'Go away' }],
  'a long reason': [
    () => ConnectionStatus.reject(`a${'€'.repeat(100)}`),
    { code: 4403, reason: `a${'€'.repeat(40)}` },
  ],
  'a GraphQLError': [raise(new GraphQLError('Not you')), { code: 4403, reason: 'Not you' }],
  'another exception': [raise(new Error('secret')), CRASHED],
  'a look-alike object': [() => ({ accepted: true }), CRASHED],
  null: [() => null, CRASHED],
};

for (const [title, [verdict, ending]] of Object.entries(REFUSALS)) {
  test(`onConnect: ${title} closes with ${ending.code}, and later interceptors hear only onClose`, async (t) => {
    for (const onConnect of [verdict, async () => verdict()]) {
      const closes = [];
      const later = {
        onConnect: () => t.fail(),
        onClose: (_, code, reason) => void closes.push({ code, reason }),
      };
      const { wsUrl, logs } = await start(t, { socketInterceptors: [{ onConnect }, later] });
      const socket = await openSocket(t, wsUrl);
      socket.send({ type: 'connection_init' });
      t.deepEqual(await socket.closed, ending);
      t.deepEqual(socket.inbox, []);
      t.deepEqual(closes, [ending]);
      t.is(logs.length, ending === CRASHED ? 1 : 0);
    }
  });
}

test('onConnect: interceptors accept in order, and their ack payloads are merged', async (t) => {
  const seen = [];
  const accept = (name, verdict) => ({
    onConnect: async (_, payload) => (seen.push([name, payload]), verdict),
  });
  const { wsUrl } = await start(t, {
    socketInterceptors: [
      accept('a', ConnectionStatus.accept({ a: 1, both: 'a' })),
      accept('b', true),
      {},
      accept('c', undefined),
      accept('d', ConnectionStatus.accept({ both: 'd' })),
    ],
  });
  t.deepEqual((await connect(t, wsUrl)).ack.payload, { a: 1, both: 'd' });
  t.deepEqual(
    seen,
    [...'abcd'].map((name) => [name, {}]),
  );
  await connect(t, wsUrl, { room: 7 });
  t.deepEqual(seen[4], ['a', { room: 7 }]);
});

test('onConnect: an ack payload that is no JSON closes with 4500', async (t) => {
  const { wsUrl } = await start(t, {
    socketInterceptors: [{ onConnect: () => ConnectionStatus.accept({ n: 1n }) }],
  });
  const socket = await openSocket(t, wsUrl);
  socket.send({ type: 'connection_init' });
  t.deepEqual(await socket.closed, CRASHED);
});

test('a class keeps its `this`, and finds the user already set', async (t) => {
  class Recorder {
    #ids = [];
    onConnect(session) {
      this.#ids.push(session.user.id);
      return ConnectionStatus.accept({ ids: this.#ids });
    }
  }
  const { wsUrl } = await start(t, { authenticate: (id) => ({ id }), socketInterceptors: [new Recorder()] });
  t.deepEqual((await connect(t, wsUrl, { token: 'ada' })).ack.payload, { ids: ['ada'] });
});

test('a session describes its upgrade, also after it has closed', async (t) => {
  const sessions = [];
  const { wsUrl } = await start(t, {
    socketInterceptors: [{ onConnect: (session) => void sessions.push(session) }],
  });
  const headers = { 'X-Tenant': ['a', 'b'], Cookie: `big=${'x'.repeat(3000)}`, Constructor: 'c' };
  const socket = await connect(t, `${wsUrl}?room=a%20b`, undefined, { headers });
  await connect(t, wsUrl);
  const [session, other] = sessions;
  const { id, signal } = session;
  t.false(signal.aborted);
  socket.ws.close();
  await until(() => signal.aborted);

  t.like(session, { id, url: '/graphql?room=a%20b', remoteAddress: '127.0.0.1', user: null });
  t.like(session.headers, { 'x-tenant': 'a, b', cookie: headers.Cookie, constructor: 'c' });
  t.notThrows(() => session.close(4000, 'again'));
  t.not(other.id, id);
  t.is(other.url, '/graphql');
  t.false(other.signal.aborted);
});

test('session.setUser and session.properties reach each later operation', async (t) => {
  const onConnect = (session) => {
    session.setUser({ id: 'ada' });
    session.properties.set('n', 1);
  };
  const { socket } = await startConnected(t, {
    socketInterceptors: [{ onConnect }],
    run: ({ user, properties, session }) => {
      const n = properties.get('n');
      properties.set('n', 'changed by a resolver');
      return [user, n, session.user.id];
    },
  });
  const expected = { data: { run: [{ id: 'ada', roles: [], claims: {} }, 1, 'ada'] } };
  t.deepEqual(await ask(socket, '{ run }'), expected);
  t.deepEqual(await ask(socket, '{ run }'), expected);
});

test('session.close defaults to 1000, and refuses a code that no frame may carry', async (t) => {
  const { socket } = await startConnected(t, {
    run({ session }) {
      for (const code of [999, 1005, 1006, 2000, 5000, '1000']) t.throws(() => session.close(code));
      session.close();
    },
  });
  socket.subscribe('1', '{ run }');
  t.deepEqual(await socket.closed, { code: 1000, reason: '' });
});

test('onClose waits for an onConnect that is pending when the socket drops', async (t) => {
  const hold = gate();
  const calls = [];
  const { wsUrl, server } = await start(t, {
    socketInterceptors: [
      { onConnect: () => hold.wait().then(() => void calls.push('connected')) },
      {
        onConnect: () => t.fail(),
        onClose: (session, code) => void calls.push([code, session.signal.aborted]),
      },
    ],
  });
  const socket = await openSocket(t, wsUrl);
  socket.send({ type: 'connection_init' });
  await hold.reached;
  socket.ws.terminate();
  await until(() => server.stats().sockets === 0);
  t.deepEqual(calls, []);
  hold.release();
  await server.close();
  t.deepEqual(calls, ['connected', [1006, true]]);
});

test('onClose fires for a socket that never sent init, and one that throws does not stop the next', async (t) => {
  const closes = [];
  const { wsUrl, logs } = await start(t, {
    socketInterceptors: [
      { onClose: () => Promise.reject(new Error('broken')) },
      { onClose: (_, ...ending) => void closes.push(ending) },
    ],
  });
  (await openSocket(t, wsUrl)).ws.close(4001, 'adiós');
  await until(() => closes.length > 0);
  t.deepEqual(closes, [[4001, 'adiós']]);
  t.is(logs[0].err.message, 'broken');
});

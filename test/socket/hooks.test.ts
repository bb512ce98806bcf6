import test from 'ava';
import { GraphQLError } from 'graphql';
import { gate, until } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { ask, complete, listen, next, start, startConnected } from './fixture.js';

test('the hooks of an operation run in order, interceptor by interceptor', async (t) => {
  const calls = [];
  const recorder = (name) => ({
    onRequest: async (_, { query }) => void calls.push(`${name} request ${query}`),
    onResult: async (_, id, { data }) => void calls.push(`${name} result ${id} ${data.run}`),
    onComplete: async (_, id) => void calls.push(`${name} complete ${id}`),
  });
  const { socket } = await startConnected(t, { socketInterceptors: [recorder('a'), recorder('b')] });
  await ask(socket, '{ run }');
  const steps = ['request { run }', 'result ask ran', 'complete ask'];
  t.deepEqual(
    calls,
    steps.flatMap((step) => [`a ${step}`, `b ${step}`]),
  );
});

for (const hook of ['onRequest', 'onResult']) {
  test(`${hook}: throwing fails that operation alone, masked unless it is a GraphQLError`, async (t) => {
    const errors = [new GraphQLError('No.', { extensions: { code: 'MINE' } }), new Error('secret')];
    const { socket, logs } = await startConnected(t, {
      socketInterceptors: [
        { [hook]: () => (errors.length > 0 ? Promise.reject(errors.shift()) : undefined) },
      ],
    });
    t.deepEqual(await ask(socket, '{ hello }'), {
      failed: [{ message: 'No.', extensions: { code: 'MINE' } }],
    });
    t.is((await ask(socket, '{ hello }')).failed[0].message, 'Unexpected error.');
    t.deepEqual(await ask(socket, '{ hello }'), { data: { hello: 'world' } });
    t.is(logs.length, 1);
  });
}

test('onResult may replace a result or change it, and the next interceptor sees that', async (t) => {
  const { socket, pubsub } = await startConnected(t, {
    socketInterceptors: [
      { onResult: async (_, id, { data }) => ({ extensions: { id }, data }) },
      { onResult: (_, __, result) => void (result.data.events.seenBy = result.extensions.id) },
    ],
  });
  await listen(socket, 'a');
  const event = { n: 1 };
  await pubsub.publish('t', event);
  t.is(
    JSON.stringify((await socket.next()).payload),
    '{"data":{"events":{"n":1,"seenBy":"a"}},"extensions":{"id":"a"}}',
  );
  t.deepEqual(event, { n: 1 });
});

test('onResult sees errors as formatted, and leaves them so; one that it adds is masked', async (t) => {
  const { socket } = await startConnected(t, {
    run: () => new GraphQLError('No.'),
    formatError: (error) => ({ ...error, message: `${error.message}!`, ticket: 7 }),
    socketInterceptors: [
      {
        onResult(_, __, { data, errors }) {
          t.true(errors[0] instanceof GraphQLError);
          errors[0].extensions.seen = true;
          return { data, errors: [...errors, new Error('secret')] };
        },
      },
    ],
  });
  t.deepEqual((await ask(socket, '{ run }')).errors, [
    {
      message: 'No.!',
      locations: [{ line: 1, column: 3 }],
      path: ['run'],
      extensions: { seen: true },
      ticket: 7,
    },
    { message: 'Unexpected error.!', extensions: { code: 'INTERNAL_SERVER_ERROR' }, ticket: 7 },
  ]);
});

test('onResult: what cannot be sent fails the operation, with no half-written message', async (t) => {
  const replacements = ['text', { data: { n: 1n } }, { errors: 'none' }];
  const { socket } = await startConnected(t, {
    socketInterceptors: [{ onResult: () => replacements.shift() }],
  });
  for (let i = 0; i < 3; i++) t.is((await ask(socket, '{ hello }')).failed[0].message, 'Unexpected error.');
  t.deepEqual(await ask(socket, '{ hello }'), { data: { hello: 'world' } });
});

test('a slow onResult keeps events in order', async (t) => {
  const hold = gate();
  const onResult = (_, __, { data }) => (data.events === 1 ? hold.wait() : undefined);
  const { socket, pubsub } = await startConnected(t, { socketInterceptors: [{ onResult }] });
  await listen(socket, 'a');
  await Promise.all([pubsub.publish('t', 1), pubsub.publish('t', 2)]);
  t.deepEqual(await socket.drain(), []);
  hold.release();
  t.deepEqual(await socket.take(2), [next('a', { events: 1 }), next('a', { events: 2 })]);
});

test('no onResult is called for an operation after its onComplete', async (t) => {
  const hold = gate();
  const calls = [];
  const later = { onResult: () => void calls.push('result'), onComplete: () => void calls.push('complete') };
  const { socket } = await startConnected(t, { socketInterceptors: [{ onResult: hold.wait }, later] });
  socket.subscribe('1', '{ hello }');
  socket.send(complete('1'));
  await socket.drain();
  hold.release();
  t.deepEqual(await socket.drain(), []);
  t.deepEqual(calls, ['complete']);
});

test('onComplete fires once however an operation ends, ahead of onClose, even if another throws', async (t) => {
  const calls = [];
  const { socket } = await startConnected(t, {
    async *subscribe() {},
    socketInterceptors: [
      { onComplete: () => JSON.parse('broken') },
      { onComplete: (_, id) => void calls.push(id), onClose: () => void calls.push('closed') },
    ],
  });
  socket.subscribe('answered', '{ hello }');
  socket.subscribe('invalid', '{ nope }');
  socket.subscribe('unreadable', '');
  socket.subscribe('exhausted', 'subscription { custom }');
  await socket.take(5);
  await listen(socket, 'cancelled');
  await listen(socket, 'dropped');
  for (const id of ['cancelled', 'cancelled', 'answered']) socket.send(complete(id));
  socket.ws.close();
  await until(() => calls.includes('closed'));
  t.deepEqual(calls, ['answered', 'invalid', 'unreadable', 'exhausted', 'cancelled', 'dropped', 'closed']);
});

test('onPing gives the payload of the pong, and onPong hears one', async (t) => {
  const pongs = [];
  const { socket, logs } = await startConnected(t, {
    socketInterceptors: [
      { onPing: async (_, payload) => ({ got: payload }), onPong: () => Promise.reject(new Error('pong')) },
      { onPing: () => Promise.reject(new Error('ping')), onPong: (_, payload) => void pongs.push(payload) },
      { onPing: () => ({ more: true }) },
    ],
  });
  socket.send({ type: 'pong', payload: { n: 1 } });
  socket.send({ type: 'pong' });
  socket.send({ type: 'ping', payload: { n: 2 } });
  t.deepEqual(await socket.next(), { type: 'pong', payload: { got: { n: 2 }, more: true } });
  t.deepEqual(pongs, [{ n: 1 }, {}]);
  t.deepEqual(logs.map(({ err }) => err.message).sort(), ['ping', 'pong', 'pong']);
});

for (const hook of ['onConnect', 'onRequest', 'onResult', 'onComplete', 'onPing', 'onPong']) {
  test(`${hook} may close the socket`, async (t) => {
    const calls = [];
    const closer = {
      [hook](session) {
        session.close(4001, 'Enough');
        calls.push('returned');
      },
      onClose(session, code) {
        session.close(4002);
        calls.push(code);
      },
    };
    const { wsUrl, server, logs } = await start(t, { socketInterceptors: [closer] });
    const socket = await openSocket(t, wsUrl);
    socket.send({ type: 'connection_init' });
    socket.subscribe('1', '{ hello }');
    socket.send({ type: 'ping' });
    socket.send({ type: 'pong' });
    t.deepEqual(await socket.closed, { code: 4001, reason: 'Enough' });
    t.deepEqual(hook === 'onConnect' ? calls : calls.toReversed(), ['returned', 4001]);
    t.like(server.stats(), { sockets: 0, operations: 0 });
    t.deepEqual(logs, []);
  });
}

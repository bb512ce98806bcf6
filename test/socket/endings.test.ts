import test from 'ava';
import { GraphQLError } from 'graphql';
import { hubOf } from '../../lib/pubsub/pubsub.js';
import { gate, until } from '../support/server.js';
import { ask, complete, inOneWrite, listen, next, silentSource, startConnected } from './fixture.js';

/** The topics that a pub/sub is listening to at its broker, from now on. */
function watchTopics(pubsub) {
  const { broker } = hubOf(pubsub);
  const { subscribe, unsubscribe } = broker;
  const topics = new Set();
  broker.subscribe = (name, listener) => (topics.add(name), subscribe.call(broker, name, listener));
  broker.unsubscribe = (name) => (topics.delete(name), unsubscribe.call(broker, name));
  return topics;
}

for (const [pending, opened] of [
  ['onRequest', 0],
  ['context', 0],
  ['subscribe', 1],
]) {
  test(`the socket drops while ${pending} is pending: no source stays open, and hooks fire once`, async (t) => {
    const hold = gate();
    const pause = (step) => (step === pending ? hold.wait() : undefined);
    const source = silentSource();
    const calls = [];
    let opens = 0;
    const { socket, server } = await startConnected(t, {
      context: () => pause('context'),
      subscribe: async () => (opens++, await pause('subscribe'), source),
      socketInterceptors: [
        {
          onRequest: () => pause('onRequest'),
          onComplete: (_, id) => void calls.push(id),
          onClose: (_, code) => void calls.push(code),
        },
      ],
    });
    socket.subscribe('1', 'subscription { custom }');
    await hold.reached;
    socket.ws.terminate();
    await until(() => server.stats().sockets === 0);
    hold.release();
    await server.close();
    t.deepEqual([opens, source.returns], [opened, opened]);
    t.deepEqual(calls, ['1', 1006]);
    t.like(server.stats(), { operations: 0, subscriptions: 0 });
  });
}

for (const pending of ['onRequest', 'run', 'onResult']) {
  test(`complete while ${pending} is pending, then the same id: only the second is heard`, async (t) => {
    const hold = gate();
    const waits = [hold.wait];
    const pause = (step) => (step === pending ? waits.pop()?.() : undefined);
    const { socket, pubsub } = await startConnected(t, {
      run: () => pause('run'),
      socketInterceptors: [{ onRequest: () => pause('onRequest'), onResult: () => pause('onResult') }],
    });
    socket.subscribe('1', '{ run }');
    await hold.reached;
    socket.send(complete('1'));
    await listen(socket, '1');
    hold.release();
    t.deepEqual(await socket.drain(), []);
    await pubsub.publish('t', 'second');
    t.deepEqual(await socket.next(), next('1', { events: 'second' }));
    socket.subscribe('1', '{ hello }');
    t.is((await socket.closed).code, 4409);
  });
}

test('an event that is not sent yet when complete comes is dropped', async (t) => {
  const { socket, pubsub, server } = await startConnected(t, {
    socketInterceptors: [{ onPong: () => pubsub.publish('t', 1) }],
  });
  await listen(socket, 'a');
  inOneWrite(socket, () => {
    socket.send({ type: 'pong' });
    socket.send(complete('a'));
    socket.subscribe('a', '{ hello }');
  });
  t.deepEqual(await socket.drain(), [next('a', { hello: 'world' }), complete('a')]);
  t.is(server.stats().subscriptions, 0);
});

test('a source throws after one event: next, error, no complete, and the rest go on', async (t) => {
  const { socket, pubsub } = await startConnected(t, {
    async *subscribe() {
      yield 1;
      throw new GraphQLError('Dry.');
    },
  });
  await listen(socket, 'other');
  socket.subscribe('1', 'subscription { custom }');
  t.like(await socket.take(2), [
    next('1', { custom: 1 }),
    { id: '1', type: 'error', payload: [{ message: 'Dry.' }] },
  ]);
  t.deepEqual(await socket.drain(), []);
  await pubsub.publish('t', 2);
  t.deepEqual(await socket.next(), next('other', { events: 2 }));
});

test('a generator waits for ever and the client leaves: the rest is freed, and its signal aborts', async (t) => {
  const never = gate();
  const calls = [];
  let signal;
  const { socket, pubsub, server } = await startConnected(t, {
    async *subscribe(context) {
      signal = context.signal;
      yield await never.wait();
    },
    socketInterceptors: [
      { onComplete: (_, id) => void calls.push(id), onClose: () => void calls.push('closed') },
    ],
  });
  const topics = watchTopics(pubsub);
  await listen(socket, 'stuck', 'subscription { custom }');
  await listen(socket, 'other');
  t.deepEqual([signal.aborted, topics.size], [false, 1]);
  socket.ws.terminate();
  await until(() => calls.length === 3 && topics.size === 0);
  t.deepEqual(calls, ['stuck', 'other', 'closed']);
  t.true(signal.aborted);
  t.like(server.stats(), { sockets: 0, operations: 0, subscriptions: 0 });
});

for (const when of ['at once', 'after an await']) {
  test(`a resolver calls pubsub.subscribe, then throws ${when}: no listener is left`, async (t) => {
    const { socket, pubsub } = await startConnected(t, {
      subscribe() {
        pubsub.subscribe('t');
        t.is(topics.size, 1);
        if (when === 'at once') throw new GraphQLError('No.');
        return Promise.reject(new GraphQLError('No.'));
      },
    });
    const topics = watchTopics(pubsub);
    t.is((await ask(socket, 'subscription { custom }')).failed[0].message, 'No.');
    await until(() => topics.size === 0);
  });
}

test('complete aborts the signal of that operation alone', async (t) => {
  const hold = gate();
  const signals = [];
  const { socket } = await startConnected(t, { run: ({ signal }) => (signals.push(signal), hold.wait()) });
  socket.subscribe('1', '{ run }');
  socket.subscribe('2', '{ run }');
  socket.send(complete('1'));
  await socket.drain();
  t.deepEqual(
    signals.map(({ aborted }) => aborted),
    [true, false],
  );
  hold.release('done');
  t.deepEqual(await socket.drain(), [next('2', { run: 'done' }), complete('2')]);
});

test('events that were delivered come ahead of a close frame', async (t) => {
  const { socket, pubsub } = await startConnected(t, {
    resolve: (event, { session }) => (event === 'last' ? session.close(4000) : event),
  });
  await listen(socket, '1');
  await Promise.all([pubsub.publish('t', 1), pubsub.publish('t', 'last')]);
  t.is((await socket.closed).code, 4000);
  t.deepEqual(socket.inbox, [next('1', { events: 1 })]);
});

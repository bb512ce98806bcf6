import test from 'ava';
import { gate, until } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { ask, complete, listen, next, start, startConnected } from './fixture.js';

const never = () => new Promise(() => {});

test('maxSockets: 503 on upgrade, until a socket leaves', async (t) => {
  const { wsUrl, server } = await start(t, { limits: { maxSockets: 2 } });
  const first = await connect(t, wsUrl);
  await openSocket(t, wsUrl);
  await t.throwsAsync(openSocket(t, wsUrl), { message: /503/ });
  first.ws.close();
  await until(() => server.stats().sockets === 1);
  await t.notThrowsAsync(connect(t, wsUrl));
});

test('maxOperationsPerSocket: fails the one too many, until another ends', async (t) => {
  const { socket, wsUrl } = await startConnected(t, { limits: { maxOperationsPerSocket: 2 }, run: never });
  await listen(socket, '1');
  await listen(socket, '2', '{ run }');
  const [error] = (await ask(socket, '{ hello }')).failed;
  t.is(error.extensions.code, 'LIMIT_EXCEEDED');
  t.regex(error.message, /maxOperationsPerSocket/);
  t.truthy((await ask(await connect(t, wsUrl), '{ hello }')).data);
  socket.send(complete('1'));
  t.truthy((await ask(socket, '{ hello }')).data);
});

const pingOf = (bytes) => '{"type":"ping"}'.padEnd(bytes);

for (const compression of [false, true]) {
  test(`maxRequestBytes: holds to the byte${compression ? ', after inflating' : ''}`, async (t) => {
    const { socket, wsUrl } = await startConnected(t, { limits: { maxRequestBytes: 100_000 }, compression });
    socket.ws.send(pingOf(100_000));
    t.deepEqual(await socket.next(), { type: 'pong' });
    socket.ws.send(pingOf(100_001));
    const { code, reason } = await socket.closed;
    t.is(code, 1009);
    t.regex(reason, /maxRequestBytes/);

    const far = await connect(t, wsUrl);
    far.ws.send(pingOf(2_000_000));
    t.is((await far.closed).code, 1006);
  });
}

test('input with too many values fails its operation, not the socket', async (t) => {
  const { wsUrl } = await start(t, { limits: { maxInputValues: 50 } });
  for (const msgpack of [false, true]) {
    const socket = await connect(t, wsUrl, undefined, { msgpack });
    const { failed } = await ask(socket, { query: '{ hello }', variables: { v: Array(100).fill(1) } });
    t.is(failed[0].extensions.code, 'LIMIT_EXCEEDED');
    t.truthy((await ask(socket, '{ hello }')).data);
  }
});

test.serial(
  'connectionInitTimeout: 4408 for a socket that only pings, but not for one that sent init',
  async (t) => {
    const hold = gate();
    const { wsUrl } = await start(t, {
      limits: { connectionInitTimeout: 1000 },
      socketInterceptors: [{ onConnect: hold.wait }],
    });
    const prompt = await openSocket(t, wsUrl);
    prompt.send({ type: 'connection_init' });
    const late = await openSocket(t, wsUrl);
    late.send({ type: 'ping' });
    const { code, reason } = await late.closed;
    t.is(code, 4408);
    t.regex(reason, /connectionInitTimeout/);
    hold.release();
    t.deepEqual(await prompt.next(), { type: 'connection_ack' });
  },
);

const limits = { executionTimeout: 30 };

test('executionTimeout: an onConnect that never settles closes with 4408', async (t) => {
  const { wsUrl } = await start(t, { limits, socketInterceptors: [{ onConnect: never }] });
  const socket = await openSocket(t, wsUrl);
  socket.send({ type: 'connection_init' });
  const { code, reason } = await socket.closed;
  t.is(code, 4408);
  t.regex(reason, /executionTimeout/);
});

for (const query of ['{ run }', 'mutation { run }']) {
  test(`executionTimeout: ${query} is answered once, and its signal aborts`, async (t) => {
    const hold = gate();
    let signal;
    const { socket } = await startConnected(t, {
      limits,
      run: (context) => (({ signal } = context), hold.wait()),
    });
    const result = await ask(socket, query);
    t.like(result, { data: null, errors: [{ extensions: { code: 'EXECUTION_TIMEOUT' } }] });
    t.regex(result.errors[0].message, /executionTimeout/);
    t.true(signal.aborted);
    hold.reject(new Error('too late'));
    t.deepEqual(await socket.drain(), []);
  });
}

test('executionTimeout: the result of a time-out passes onResult like any other', async (t) => {
  const onResult = async (_, id, result) => ({ ...result, extensions: { id } });
  const { socket } = await startConnected(t, { limits, run: never, socketInterceptors: [{ onResult }] });
  t.like(await ask(socket, '{ run }'), { data: null, extensions: { id: 'ask' } });
});

for (const [step, options] of Object.entries({
  onRequest: { socketInterceptors: [{ onRequest: never }] },
  context: { context: never },
  subscribe: { subscribe: never },
  onResult: {
    socketInterceptors: [{ onResult: never }],
    async *subscribe() {
      yield 1;
    },
  },
})) {
  test(`executionTimeout: a subscription whose ${step} never settles fails`, async (t) => {
    const { socket } = await startConnected(t, { limits, ...options });
    t.is((await ask(socket, 'subscription { custom }')).failed[0].extensions.code, 'EXECUTION_TIMEOUT');
  });
}

test('executionTimeout: holds for each event, not for the subscription', async (t) => {
  const { socket, pubsub } = await startConnected(t, {
    limits,
    resolve: (event, { signal }) => (event === 'stuck' ? never() : signal.aborted),
  });
  await listen(socket, '1');
  await Promise.all([pubsub.publish('t', 'stuck'), pubsub.publish('t', 'quick')]);
  t.like(await socket.take(2), [
    { type: 'next', payload: { errors: [{ extensions: { code: 'EXECUTION_TIMEOUT' } }] } },
    next('1', { events: false }),
  ]);
});

test('pings cannot pile up behind a hook that never settles', async (t) => {
  const { socket } = await startConnected(t, { socketInterceptors: [{ onPing: never }] });
  for (let i = 0; i < 101; i++) socket.send({ type: 'ping' });
  t.is((await socket.closed).code, 1013);
});

test('the pongs of ping frames count against maxBufferedBytes', async (t) => {
  const large = 'x'.repeat(16 * 1024 * 1024);
  const { socket, server } = await startConnected(t, {
    limits: { maxBufferedBytes: 10_000 },
    run: () => large,
  });
  const pingMany = () => Array.from({ length: 200 }, () => socket.ws.ping(Buffer.alloc(125)));
  pingMany();
  t.deepEqual(await socket.drain(), []);

  // One large result is no backlog, but it fills the kernel's buffers.
  socket.ws.pause();
  socket.subscribe('1', '{ run }');
  pingMany();
  await until(() => server.stats().slowConsumers === 1);
  socket.ws.resume();
  t.is((await socket.closed).code, 1013);
});

import test from 'ava';
import { createServer } from '../../lib/index.js';
import { testOn } from '../engine/fixture.js';
import { ask, complete, listen, start, startConnected, typeDefs } from '../socket/fixture.js';
import { engine, gate, post, until } from '../support/server.js';
import { connect } from '../support/socket.js';

function create(t) {
  const server = createServer({ typeDefs, engine });
  t.teardown(() => server.close());
  return server;
}

test('listen picks a port on loopback, and one path serves every transport', async (t) => {
  const { url, port, wsUrl } = await start(t, { path: '/api/v1' });
  t.is(url, `http://127.0.0.1:${port}/api/v1`);
  t.deepEqual((await post(url, '{ hello }')).body, await ask(await connect(t, wsUrl), '{ hello }'));
  await t.throwsAsync(connect(t, `ws://127.0.0.1:${port}/graphql`));
});

test('listen rejects when the port is taken, and may be tried again', async (t) => {
  const { port } = await start(t);
  const server = create(t);
  await t.throwsAsync(server.listen({ port }), { message: new RegExp(`${port}.*in use`) });
  await t.throwsAsync(server.listen({ port, reusePort: true }));
  t.is((await post((await server.listen({ port: 0 })).url, '{ hello }')).status, 200);
});

const nodeReusesPorts = parseInt(process.versions.node) > 20 && process.platform === 'linux';

(nodeReusesPorts ? test : testOn('uws'))(
  'reusePort shares a port among those that all ask for it',
  async (t) => {
    const first = create(t);
    const { port, url } = await first.listen({ port: 0, reusePort: true });
    await create(t).listen({ port, reusePort: true });
    await t.throwsAsync(create(t).listen({ port }));
    await first.close();
    t.is((await post(url, '{ hello }')).status, 200);
  },
);

test('listen and close name a wrong option', async (t) => {
  const server = create(t);
  for (const options of [{ port: '0' }, { port: NaN }, { port: 65_536 }, { host: '' }, { hostname: 'a' }])
    await t.throwsAsync(server.listen(options), { message: new RegExp(`"${Object.keys(options)}"`) });
  await t.throwsAsync(server.listen(0), { instanceOf: TypeError });
  await t.throwsAsync(server.close({ timeout: -1 }), { message: /"timeout"/ });
  await t.notThrowsAsync(server.listen({ port: 0 }));
});

test('close may be called twice, and before listen, which then rejects', async (t) => {
  const server = create(t);
  await Promise.all([server.close(), server.close()]);
  await t.throwsAsync(server.listen({ port: 0 }), { message: /closed/ });
});

testOn('uws')('routes on app are served beside ours, and a wildcard hides none of them', async (t) => {
  const { server, url, wsUrl } = await start(t);
  server.app.get('/*', (res) => res.end('mine'));
  t.is(await (await fetch(new URL('/page', url))).text(), 'mine');
  t.deepEqual(await (await fetch(`${url}?query={hello}`)).json(), { data: { hello: 'world' } });
  t.deepEqual(await (await fetch(new URL('/health', url))).json(), { status: 'ok' });
  await t.notThrowsAsync(connect(t, wsUrl));
});

test('stats follows sockets, operations and deliveries, and its gauges return to zero', async (t) => {
  const hold = gate();
  const { server, socket, pubsub, url } = await startConnected(t, { run: hold.wait });
  await listen(socket, 'a');
  await listen(socket, 'b');
  const posted = post(url, '{ run }');
  await hold.reached;
  await pubsub.publish('t', 1);
  await socket.take(2);
  const totals = { operationsStarted: 3, deliveries: 2, slowConsumers: 0 };
  t.deepEqual(server.stats(), { sockets: 1, subscriptions: 2, operations: 3, ...totals });

  hold.release();
  await posted;
  socket.send(complete('a'));
  await socket.drain();
  t.like(server.stats(), { subscriptions: 1, operations: 1 });
  socket.ws.terminate();
  await until(() => server.stats().sockets === 0);
  t.deepEqual(server.stats(), { sockets: 0, subscriptions: 0, operations: 0, ...totals });
});

test.serial('in production, a binary that turns away valid requests says so once', async (t) => {
  const before = process.env.NODE_ENV;
  t.teardown(() => (process.env.NODE_ENV = before));
  t.deepEqual((await start(t)).logs, []);
  process.env.NODE_ENV = 'production';
  const { server, url, logs } = await start(t);
  await server.listen({ port: 0 });
  const answers = await fetch(`${url}?query={hello}`, {
    headers: { x_y: '1' },
    signal: AbortSignal.timeout(3000),
  }).then(
    ({ ok }) => ok,
    () => false,
  );
  t.deepEqual(
    logs.map(({ message }) => /"_".*"engine"/.test(message)),
    answers ? [] : [true],
  );
});

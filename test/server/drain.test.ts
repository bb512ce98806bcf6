import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { complete, listen, next, start, startConnected } from '../socket/fixture.js';
import { gate, post, stockClient, until } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';

const GOING_AWAY = { code: 1001, reason: 'The server is closing.' };
/** Longer than the test runner waits, so a drain that needs its deadline fails. */
const patiently = { timeout: 600_000 };

function open(url, headers = {}, agent = undefined) {
  return request(url, { method: 'POST', agent, headers: { 'content-type': 'application/json', ...headers } });
}

async function responseTo(req, body) {
  req.end(JSON.stringify(body));
  return (await once(req, 'response'))[0];
}

test('a running mutation answers, subscribers get what it published, then 1001 with no complete', async (t) => {
  const hold = gate();
  const { server, socket, wsUrl, pubsub } = await startConnected(t, {
    run: () => hold.wait().then(() => pubsub.publish('t', 'last').then(() => 'done')),
  });
  const [subscriber, idle] = [await connect(t, wsUrl), await openSocket(t, wsUrl)];
  await listen(subscriber, 's');
  await listen(socket, 'm', 'mutation { run }');
  const closed = server.close(patiently);
  await t.throwsAsync(connect(t, wsUrl));
  t.deepEqual(await subscriber.drain(), []);
  hold.release();
  await closed;

  for (const each of [socket, subscriber, idle]) t.deepEqual(await each.closed, GOING_AWAY);
  t.deepEqual(socket.inbox, [next('m', { run: 'done' }), complete('m')]);
  t.deepEqual(subscriber.inbox, [next('s', { events: 'last' })]);
  t.like(server.stats(), { sockets: 0, operations: 0, subscriptions: 0 });
  await t.throwsAsync(pubsub.publish('t', 1), { message: /closed/ });
});

test('nothing new starts: its socket closes as soon as what it had has answered', async (t) => {
  const hold = gate();
  const { server, socket, wsUrl } = await startConnected(t, { run: hold.wait });
  const other = await connect(t, wsUrl);
  await listen(socket, 'old', '{ run }');
  const closed = server.close(patiently);
  other.subscribe('new', '{ hello }');
  t.deepEqual(await other.closed, GOING_AWAY);
  await listen(socket, 'new', '{ hello }');
  hold.release('done');
  await closed;
  t.deepEqual(await socket.closed, GOING_AWAY);
  t.deepEqual([...other.inbox, ...socket.inbox], [next('old', { run: 'done' }), complete('old')]);
  t.is(server.stats().operationsStarted, 1);
});

test('the stock client subscribes again on another server', async (t) => {
  const [first, second] = [await start(t), await start(t)];
  const urls = [first.wsUrl, second.wsUrl];
  const client = stockClient(t, () => urls.shift(), { retryAttempts: 1, retryWait: async () => {} });
  const events = client.iterate({ query: 'subscription { events }' });
  await until(() => first.server.stats().subscriptions === 1);
  await first.server.close(patiently);
  await until(() => second.server.stats().subscriptions === 1);
  await second.pubsub.publish('t', 1);
  t.deepEqual((await events.next()).value, { data: { events: 1 } });
  await events.return();
});

for (const [accept, ending] of [
  ['text/event-stream', 'complete'],
  ['multipart/mixed', '-----'],
  ['multipart/mixed; subscriptionSpec="1.0"', 'graphql--'],
]) {
  test(`a subscription as ${accept} gets its events, and stops with no end mark`, async (t) => {
    const { server, url, pubsub } = await start(t);
    const response = await responseTo(open(url, { accept }), { query: 'subscription { events }' });
    void pubsub.publish('t', 'last');
    await server.close(patiently);
    const body = await text(response);
    t.true(body.includes('{"events":"last"}'));
    t.false(body.includes(ending));
  });
}

test('a POST that is running, one whose body is on its way, and a batch all answer', async (t) => {
  const hold = gate();
  const { server, url } = await start(t, { run: hold.wait, batching: true });
  const slow = open(url, { expect: '100-continue' });
  await once(slow, 'continue');
  const single = post(url, 'mutation { run }');
  const batch = post(url, [{ query: 'mutation { run }' }, { query: '{ hello }' }], {
    accept: 'application/json',
  });
  await until(() => server.stats().operations === 2);
  const closed = server.close(patiently);
  hold.release('done');
  t.deepEqual((await single).body, { data: { run: 'done' } });
  t.deepEqual((await batch).body, [{ data: { run: 'done' } }, { data: { hello: 'world' } }]);
  t.is(await text(await responseTo(slow, { query: '{ hello }' })), '{"data":{"hello":"world"}}');
  await closed;
});

test('a kept connection is turned away with 503, and told to close', async (t) => {
  const hold = gate();
  const { server, url, socket } = await startConnected(t, { run: hold.wait });
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  await text(await responseTo(open(url, {}, agent), { query: '{ hello }' }));
  await listen(socket, '1', '{ run }');
  const closed = server.close(patiently);
  const response = await responseTo(open(url, {}, agent), { query: '{ hello }' });
  t.like(response, { statusCode: 503, headers: { connection: 'close' } });
  t.is(JSON.parse(await text(response)).errors[0].extensions.code, 'SERVER_CLOSING');
  hold.release();
  await closed;
});

test('large answers reach clients that only read once the drain has begun', async (t) => {
  const large = 'x'.repeat(12 * 1024 * 1024);
  const { server, url, socket } = await startConnected(t, { run: () => large });
  socket.ws.pause();
  socket.subscribe('1', '{ run }');
  const response = await responseTo(open(url), { query: '{ run }' });
  await until(() => server.stats().operationsStarted === 2);
  const closed = server.close(patiently);
  t.true(JSON.parse(await text(response)).data.run === large);
  socket.ws.resume();
  await closed;
  t.deepEqual(await socket.closed, GOING_AWAY);
  t.true(socket.inbox[0].payload.data.run === large);
  t.deepEqual(socket.inbox[1], complete('1'));
});

test('close waits for onClose, and for a mutation whose client has left', async (t) => {
  for (const slow of ['mutation', 'onClose']) {
    const hold = gate();
    const pause = (step) => (step === slow ? hold.wait() : undefined);
    const { server, socket, pubsub } = await startConnected(t, {
      run: () => pause('mutation'),
      socketInterceptors: [{ onClose: () => pause('onClose') }],
    });
    socket.subscribe('1', 'mutation { run }');
    await socket.drain();
    socket.ws.terminate();
    await until(() => server.stats().sockets === 0);
    const closed = server.close(patiently);
    // A drain with nothing to wait for would be over before this one, which begins later and has a client.
    await (await startConnected(t)).server.close();
    await t.notThrowsAsync(pubsub.publish('t', 'still open'));
    hold.release();
    await closed;
  }
});

test('at the deadline the rest is cut off and aborted; a second call may bring that forward', async (t) => {
  const signals = [];
  const { server, socket, url } = await startConnected(t, {
    run: ({ signal }) => new Promise(() => signals.push(signal)),
  });
  socket.subscribe('1', 'mutation { run }');
  const cut = t.throwsAsync(post(url, '{ run }'));
  await until(() => signals.length === 2);
  await Promise.all([server.close(patiently), server.close({ timeout: 0 }), cut]);
  t.deepEqual(await socket.closed, GOING_AWAY);
  t.deepEqual(socket.inbox, []);
  t.true(signals.every(({ aborted }) => aborted));
  t.like(server.stats(), { sockets: 0, operations: 0 });
});

test('a resolver may close the server, and still answers', async (t) => {
  const { server, socket } = await startConnected(t, { run: () => (void server.close(patiently), 'bye') });
  socket.subscribe('1', 'mutation { run }');
  t.deepEqual(await socket.closed, GOING_AWAY);
  t.deepEqual(socket.inbox, [next('1', { run: 'bye' }), complete('1')]);
});

test('a pub/sub that two servers use closes with the second', async (t) => {
  const pubsub = createPubSub();
  const [first, second] = [await start(t, { pubsub }), await startConnected(t, { pubsub })];
  await listen(second.socket, '1');
  await first.server.close();
  await pubsub.publish('t', 1);
  t.deepEqual(await second.socket.next(), next('1', { events: 1 }));
  await second.server.close();
  await t.throwsAsync(pubsub.publish('t', 2));
});

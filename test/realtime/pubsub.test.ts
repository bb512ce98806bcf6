import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { range } from '../support/broker.js';
import { gate } from '../support/server.js';
import { watchedBroker } from './fixture.js';

const DONE = { done: true, value: undefined };

function open(t) {
  const broker = watchedBroker();
  const pubsub = createPubSub({ broker });
  t.teardown(() => pubsub.close());
  const publish = (...events) => Promise.all(events.map((event) => pubsub.publish('t', event)));
  return { pubsub, broker, publish };
}

async function take(source, count) {
  const events = [];
  for await (const event of source) if (events.push(event) === count) break;
  return events;
}

const failureOf = (source) => source.next().catch((error) => error.extensions?.code ?? error.message);

test('a position is fixed at the call, not at the first read', async (t) => {
  const { pubsub, publish } = open(t);
  await publish(0);
  const early = pubsub.subscribe('t');
  await publish(1);
  const late = pubsub.subscribe('t');
  await pubsub.publish('other', 'elsewhere');
  await publish(2, 3);
  t.deepEqual(await take(late, 2), [2, 3]);
  t.deepEqual(await take(early, 3), [1, 2, 3]);
});

test('any value is an event', async (t) => {
  const { pubsub, publish } = open(t);
  const source = pubsub.subscribe('t');
  const events = [undefined, null, false, 0, '', new Error('just a value')];
  await publish(...events);
  t.deepEqual(await take(source, events.length), events);
});

test('reads that overlap are answered in order', async (t) => {
  const { pubsub, publish } = open(t);
  const source = pubsub.subscribe('t', { filter: async (n) => n !== 2 });
  const reads = Promise.all([source.next(), source.next(), source.next()]);
  await publish(1, 2, 3, 4);
  t.deepEqual(
    (await reads).map(({ value }) => value),
    [1, 3, 4],
  );
});

test('return answers waiting reads, and the last reader to leave frees the topic', async (t) => {
  const { pubsub, broker, publish } = open(t);
  const [first, second] = [pubsub.subscribe('t'), pubsub.subscribe('t')];
  const reads = Promise.all([first.next(), first.next()]);
  await first.return();
  t.deepEqual(await reads, [DONE, DONE]);
  await publish(1);
  t.deepEqual(await first.next(), DONE);
  t.is(broker.topics.size, 1);
  t.deepEqual(await take(second, 1), [1]);
  t.is(broker.topics.size, 0);
});

test('only true passes a filter', async (t) => {
  const { pubsub, publish } = open(t);
  const source = pubsub.subscribe('t', { filter: ({ verdict }) => verdict });
  const verdicts = [1, 'true', {}, undefined, Promise.resolve(1), true, Promise.resolve(true)];
  await publish(...verdicts.map((verdict, n) => ({ verdict, n })));
  t.deepEqual(
    (await take(source, 2)).map(({ n }) => n),
    [5, 6],
  );
});

test('a filter is not asked about an event before it has answered for the last', async (t) => {
  const { pubsub, publish } = open(t);
  const held = gate();
  const asked = [];
  const filter = (n) => (asked.push(n), n === 1 ? held.wait() : true);
  const events = take(pubsub.subscribe('t', { filter }), 2);
  await publish(1, 2);
  await held.reached;
  await nextTurn();
  t.deepEqual(asked, [1]);
  held.release(true);
  t.deepEqual(await events, [1, 2]);
});

test('a filter that throws, or that wants a context outside a server, ends its source', async (t) => {
  const { pubsub, broker, publish } = open(t);
  const broken = pubsub.subscribe('t', { filter: () => Promise.reject(new Error('broken')) });
  const curious = pubsub.subscribe('t', { filter: (_, { user }) => user === null });
  await publish(1, 2);
  t.is(await failureOf(broken), 'broken');
  t.regex(await failureOf(curious), /no context/);
  t.deepEqual(await broken.next(), DONE);
  t.is(broker.topics.size, 0);
});

for (const begun of [false, true]) {
  test(`a reader that ${begun ? 'stops' : 'never starts'} is told once it is 10,000 behind`, async (t) => {
    const { pubsub, broker, publish } = open(t);
    const source = pubsub.subscribe('t');
    if (begun) await Promise.all([source.next(), publish(0)]);
    await publish(...range(1, 10_000));
    t.is(broker.topics.size, 1);
    await publish(10_001);
    t.is(broker.topics.size, 0);
    t.is(await failureOf(source), 'SUBSCRIPTION_OVERFLOW');
  });
}

test('a loop that awaits each publish lets the event loop turn, and loses nothing', async (t) => {
  const { pubsub } = open(t);
  const events = take(pubsub.subscribe('t', { filter: async () => true }), 30_000);
  let turned = false;
  setImmediate(() => (turned = true));
  for (let n = 1; n <= 30_000; n++) await pubsub.publish('t', n);
  t.true(turned);
  t.is((await events).join(), range(1, 30_000).join());
});

test('close lets readers finish what was published, then refuses everything', async (t) => {
  const { pubsub, publish } = open(t);
  const waiting = take(pubsub.subscribe('t'), Infinity);
  const unread = pubsub.subscribe('t');
  await Promise.all([publish(1, 2), pubsub.close(), pubsub.close()]);
  t.deepEqual(await waiting, [1, 2]);
  t.deepEqual(await take(unread, Infinity), [1, 2]);
  await t.throwsAsync(publish(3), { message: /closed/ });
  t.throws(() => pubsub.subscribe('t'), { message: /closed/ });
});

test('a reader gets what came before a loss, then EVENTS_LOST, and the topic can start anew', async (t) => {
  const listeners = [];
  const broker = Object.assign(watchedBroker(), { subscribe: (_, listener) => listeners.push(listener) });
  const pubsub = createPubSub({ broker });
  const source = pubsub.subscribe('t');
  listeners[0].start({ epoch: 'e', key: 'k', offset: 0 });
  listeners[0].event(1);
  listeners[0].lost();
  const later = pubsub.subscribe('t');
  t.deepEqual(await source.next(), { done: false, value: 1 });
  t.is(await failureOf(source), 'EVENTS_LOST');
  listeners[1].lost();
  t.is(await failureOf(later), 'BROKER_UNAVAILABLE');
});

test('wrong arguments are named', async (t) => {
  const { pubsub } = open(t);
  t.throws(() => createPubSub({ histroy: true }), { message: /histroy/ });
  t.throws(() => createPubSub({ history: { size: 0 } }), { message: /history\.size/ });
  t.throws(() => createPubSub({ broker: 'redis://127.0.0.1' }), { message: /broker/ });
  t.throws(() => pubsub.subscribe('t', { filter: true }), { message: /filter/ });
  t.throws(() => pubsub.subscribe(7), { message: /topic/ });
  await t.throwsAsync(pubsub.publish(undefined, 1), { message: /topic/ });
});

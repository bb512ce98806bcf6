import test from 'ava';
import { memoryBroker } from '../../lib/broker/memory-broker.js';
import { createPubSub } from '../../lib/index.js';
import { openBroker, range } from '../support/broker.js';
import { until } from '../support/server.js';
import { codeOf, start } from './fixture.js';

const MIB = 1024 * 1024;
const topicsOf = (prefix, count) => range(1, count).map((n) => `${prefix}.${n}`);

const SOURCES = {
  'its own source': (open) => (pubsub, topic) => open(pubsub, topic),
  'a generator': (open) =>
    async function* (pubsub, topic) {
      yield* open(pubsub, topic);
    },
};

for (const [name, wrap] of Object.entries(SOURCES)) {
  test(`topics past a limit are the client's error, which names the limit (${name})`, async (t) => {
    const topics = { none: [], many: topicsOf('t', 101), long: 'x'.repeat(2049), own: '__molinillo:keys' };
    const rig = await start(t, { source: wrap((pubsub, which) => pubsub.subscribe(topics[which])) });
    const messages = { none: /1 to 100/, many: /1 to 100/, long: /at most 2048/, own: /must not start/ };
    for (const [which, message] of Object.entries(messages)) {
      const refusal = await (await rig.open('ann', `plain(topic: "${which}") { n }`)).next();
      t.is(codeOf(refusal), 'LIMIT_EXCEEDED');
      t.regex(refusal.payload[0].message, message);
    }
    t.deepEqual([rig.logs, rig.broker.topics.size], [[], 0]);
  });

  test(`open topics are charged to maxSubscriptionBytes, until they close (${name})`, async (t) => {
    const rig = await start(t, {
      limits: { maxSubscriptionBytes: 350_000 },
      source: wrap((pubsub, prefix) => pubsub.subscribe(topicsOf(prefix, 100))),
    });
    const select = (prefix) => `plain(topic: "${prefix}") { n }`;
    const sockets = [];
    for (const prefix of 'abc') sockets.push(await rig.join('ann', select(prefix)));
    await rig.join('ann', select('a'));
    const fifth = await rig.open('ann', select('d'));
    await until(() => fifth.inbox.length > 0, 5000);
    t.regex((await fifth.next()).payload[0].message, /topics.*limits\.maxSubscriptionBytes/);
    t.is(rig.broker.topics.size, 300);
    sockets[1].ws.terminate();
    await rig.live(3);
    await rig.join('ann', select('d'));
    await until(() => rig.broker.topics.has('d.1'));
  });
}

test('publishing to a name past the limit rejects', async (t) => {
  const pubsub = createPubSub({ broker: memoryBroker() });
  const rig = await start(t, { pubsub });
  await t.throwsAsync(pubsub.publish('x'.repeat(2049), 1), { instanceOf: TypeError, message: /2048/ });
  await t.notThrowsAsync(pubsub.publish('x'.repeat(2048), 1));
  t.is(rig.logs.length, 1);
});

test("topics with no subscriber count against the history's bound, and the oldest go first", (t) => {
  const { broker, subscribe } = openBroker(t, memoryBroker(), { maxBytes: 100_000 });
  const visit = (topic) => {
    const { epoch } = subscribe(topic).head;
    broker.unsubscribe(topic);
    return epoch;
  };
  const epochs = topicsOf('room', 1000).map(visit);
  t.is(visit('room.1000'), epochs[999]);
  t.not(visit('room.1'), epochs[0]);
});

for (const awaits of [true, false]) {
  test.serial(
    `events that wait for a fan-out are bounded in bytes, if the publisher ${awaits ? 'awaits' : 'does not await'}`,
    async (t) => {
      const spin = () => {
        for (const end = performance.now() + 0.02; performance.now() < end;);
      };
      const rig = await start(t, { limits: { maxQueuedBytes: 4 * MIB }, probe: spin });
      const socket = await rig.join('ann', 'plain { n probe }');
      for (const id of range(2, 200))
        socket.subscribe(String(id), 'subscription { note: plain { n probe } }');
      await rig.live(200);
      const text = 'x'.repeat(200_000);
      let mostWaiting = 0;
      for (const n of range(1, 60)) {
        const published = rig.pubsub.publish('t', { n, text });
        if (awaits) await published;
        mostWaiting = Math.max(mostWaiting, n - rig.executions() / 200);
      }
      t.true(mostWaiting * text.length < 4 * MIB, `${mostWaiting} events waited`);
      t.true((await socket.take(200 * 60)).every(({ type }) => type === 'next'));
    },
  );
}

import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Outbox } from '../../lib/transport/outbox.js';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { codeOf, cursorOf, start } from './fixture.js';

const text = 'x'.repeat(50_000);

/** Publishes 1 MB at a time, each time once `reader` has it all, until `enough`. Gives the last number. */
async function flood(t, rig, reader, enough) {
  let last = 0;
  while (!enough(last)) {
    if (last >= 2000) throw new Error('100 MB were not enough.');
    const numbers = range(last + 1, (last += 20));
    await rig.publish(...numbers.map((n) => ({ n, text })));
    t.deepEqual(await reader.numbers(20), numbers);
  }
  return last;
}

test.serial('the events of one tick go to a socket in one write', async (t) => {
  const rig = await start(t);
  const socket = await rig.join('ann', 'shared { n }');
  socket.subscribe('2', 'subscription { plain { n } }');
  await rig.live(2);
  // Each flush that finds something is one system call. A client cannot see those, since TCP joins them.
  const { flush } = Outbox.prototype;
  let writes = 0;
  Outbox.prototype.flush = function () {
    if (!this.isIdle) writes++;
    flush.call(this);
  };
  t.teardown(() => (Outbox.prototype.flush = flush));
  for (let n = 1; n <= 20; n++) await rig.publish(n);
  await socket.take(40);
  t.is(writes, 1);
});

for (const field of ['plain', 'shared']) {
  test(`${field}: 5,000 events in one tick, with async resolvers, all arrive in order`, async (t) => {
    const rig = await start(t, { probe: async (_, { n }) => void (n % 100 === 1 && (await nextTurn())) });
    const sockets = [
      await rig.join('ann', `${field} { n probe }`),
      await rig.join('bob', `${field} { n probe }`),
    ];
    await rig.publish(...range(1, 5000));
    for (const socket of sockets) t.is((await socket.numbers(5000)).join(), range(1, 5000).join());
  });
}

test('a reader that stops gets a gapless start and 1013, then resumes; the other gets everything', async (t) => {
  const rig = await start(t, { history: { size: 2000, maxBytes: 2 ** 28 } });
  const stalled = await rig.join('ann', 'shared { n text }', { resume: true });
  const healthy = await rig.join('bob', 'shared { n text }');
  await stalled.next();
  stalled.ws.pause();
  const last = await flood(t, rig, healthy, (n) => {
    if (rig.server.stats().slowConsumers === 0) return false;
    // At once, since a close frame is kept only for a while.
    stalled.ws.resume();
    return n >= 400;
  });
  t.like(await stalled.closed, { code: 1013 });
  const got = stalled.inbox.length;
  const resume = cursorOf(stalled.inbox.at(-1));
  t.true(got < last);
  t.deepEqual(await stalled.numbers(got), range(1, got));

  const back = await rig.open('ann', 'shared { n text }', { resume });
  t.deepEqual(await back.numbers(last - got), range(got + 1, last));
  t.is(rig.server.stats().slowConsumers, 1);
});

test('a stream that stops reading is cut off with no "complete"', async (t) => {
  const rig = await start(t, { limits: { maxBufferedBytes: 1_000_000 } });
  const stream = await rig.stream('shared { n text }');
  const healthy = await rig.join(undefined, 'shared { n text }');
  stream.response.pause();
  await flood(t, rig, healthy, () => rig.server.stats().slowConsumers > 0);
  stream.response.resume();
  await stream.ended;
  t.deepEqual(stream.numbers(), range(1, stream.numbers().length));
  t.false(stream.text.includes('complete'));
  t.false(stream.response.complete);
});

test('one large result is no backlog', async (t) => {
  const rig = await start(t, { limits: { maxBufferedBytes: 10_000 } });
  const socket = await rig.join('ann', 'shared { n text }');
  socket.ws.pause();
  await rig.publish(1, { n: 2, text: 'x'.repeat(8_000_000) }, 3);
  await until(() => rig.server.stats().deliveries === 3);
  await nextTurn();
  socket.ws.resume();
  t.deepEqual(await socket.numbers(3), [1, 2, 3]);
  t.is(rig.server.stats().slowConsumers, 0);
});

async function* wrapped(pubsub, topic) {
  yield* pubsub.subscribe(topic);
}

for (const source of [undefined, wrapped]) {
  test(`resolvers that fall behind ${source ? 'a generator' : 'a topic'} end their subscription alone`, async (t) => {
    const held = gate();
    const rig = await start(t, {
      source,
      limits: { maxQueuedEvents: 5 },
      probe: (_, { n }) => (n === 2 ? held.wait() : null),
    });
    const socket = await rig.join('ann', 'plain { n probe }');
    const healthy = await rig.join('bob', 'plain { n }');
    for (const n of range(1, 8)) {
      t.is(rig.server.stats().subscriptions, 2);
      await rig.publish(n);
      t.deepEqual(await healthy.numbers(1), [n]);
    }
    held.release();
    t.deepEqual(await socket.numbers(source ? 2 : 1), source ? [1, 2] : [1]);
    const { type, payload } = await socket.next();
    t.deepEqual([type, codeOf({ payload })], ['error', 'SUBSCRIPTION_OVERFLOW']);
    t.regex(payload[0].message, /maxQueuedEvents/);
    t.deepEqual(await socket.drain(), []);
  });
}

test('a generator is pulled no faster than its client reads', async (t) => {
  const begin = gate();
  let pulled = 0;
  const rig = await start(t, {
    async *source() {
      await begin.wait();
      while (pulled < 600) yield { n: ++pulled, text };
    },
  });
  const socket = await rig.join('ann', 'plain { n text }');
  socket.ws.pause();
  begin.release();
  for (let before = -1; before !== pulled;) {
    before = pulled;
    for (let i = 0; i < 10; i++) await nextTurn();
  }
  t.true(pulled < 600);
  socket.ws.resume();
  t.deepEqual(await socket.numbers(600), range(1, 600));
  t.is((await socket.next()).type, 'complete');
});

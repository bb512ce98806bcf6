import { range, until } from '../support/broker.js';
import { redisTest as test } from '../support/redis.js';
import { rig } from './rig.js';

const KiB = 1024;
const MiB = 1024 * KiB;

const stat = async (redis, name) => Number(new RegExp(`${name}:(\\d+)`).exec(await redis.call('INFO'))![1]);

test('a read with maxBytes gives an unbroken start of the range', async (t) => {
  const { redis, near } = await rig(t, {});
  const { epoch } = (await near.listen('a')).head;
  const events = [1, 2, 'x'.repeat(MiB), ...range(4, 9).map((n) => `${n}`.repeat(10_000))];
  await near.publish('a', ...events);
  const read = (after, until) => near.broker.read('a', epoch, after, until, 25_000);
  t.deepEqual(await read(0, 9), [1, 2]);
  t.deepEqual(await read(2, 9), [events[2]]);
  t.deepEqual(await read(3, 9), events.slice(3, 5));
  t.deepEqual(await read(3, 4), [events[3]]);
  t.deepEqual(await read(9, 9), []);
  t.is(await read(8, 10), undefined);
  await redis.call('XDEL', 'molinillo:log:a', '5-0');
  t.deepEqual(await read(3, 9), [events[3]]);
  t.is(await read(4, 9), undefined);
});

test("a node's replay asks for a few pages at a time, however many topics are behind", async (t) => {
  const { near, far, proxy, link, subscribers } = await rig(t, {});
  const topics = range(1, 20).map(String);
  const listeners = await Promise.all(topics.map(far.listen));
  proxy.refuse();
  link('subscriber').cut();
  const events = range(1, 10).map((n) => `${n}`.padEnd(100 * KiB));
  for (const topic of topics) await near.publish(topic, ...events);

  let most = 0;
  proxy.release();
  await until(async () => (await subscribers('20')) === 1);
  await until(() => {
    most = Math.max(most, link('command').held('replies').length);
    link('command').release();
    link('command').hold('replies');
    return listeners.every((listener) => listener.events.length === 10 || listener.isLost);
  });
  link('command').release();
  for (const listener of listeners) t.true(listener.events.join() === events.join());
  t.true(most > 0 && most < 1.1 * MiB, `${most} bytes at once`);
});

test('a reply that takes longer than the watchdog waits is not silence', async (t) => {
  const { near, far, link } = await rig(t, {});
  const { epoch } = (await near.listen('a')).head;
  await near.publish('a', Buffer.alloc(5 * MiB));
  link('command').slow('replies', MiB);
  t.is((await far.broker.read('a', epoch, 0, 1))![0].length, 5 * MiB);
  t.deepEqual(far.logs, []);
});

test('nor is a publish that takes that long to send', async (t) => {
  const { far, link } = await rig(t);
  link('command').slow('requests', 8 * MiB);
  await far.publish('a', Buffer.alloc(40 * MiB));
  t.deepEqual(far.logs, []);
});

test('many small topics stay near maxBytes, and a topic that had a listener keeps its head', async (t) => {
  const { redis, near } = await rig(t, { maxBytes: MiB });
  const { epoch } = (await near.listen('left')).head;
  await near.publish('left', 1);
  near.broker.unsubscribe('left');
  const before = await stat(redis, 'used_memory');
  for (let from = 0; from < 15_000; from += 500) {
    await Promise.all(range(from, from + 499).map((n) => near.publish(`user:${n}`, n)));
  }
  const held = (await stat(redis, 'used_memory')) - before;
  t.true(held > MiB / 2 && held < 3 * MiB, `${held} bytes`);
  t.deepEqual(await near.broker.read('left', epoch, 1, 1), []);
  const { head } = await near.listen('user:14999');
  t.deepEqual(await near.broker.read('user:14999', head.epoch, 0, 1), [14_999]);
});

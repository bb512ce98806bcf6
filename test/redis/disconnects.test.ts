import { setTimeout as sleep } from 'node:timers/promises';
import { encodeEvent } from '../../lib/broker/remote/event-codec.js';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { redisTest as test } from '../support/redis.js';
import { rig } from './rig.js';

const ORDERS = 'molinillo:control:orders';

test('a node that was cut off disconnects the user before it replays an event', async (t) => {
  const { near, far, proxy, sever } = await rig(t, {});
  const listener = await far.listen('a');
  listener.event = (event) => far.disconnected.push(`event ${event}`);
  await sever();
  await near.broker.disconnectUser('ana');
  await near.publish('a', 1);
  proxy.release();
  await until(() => far.disconnected.length >= 2);
  t.deepEqual(far.disconnected, ['ana', 'event 1']);
  t.deepEqual(near.disconnected, []);
});

test('no order is obeyed again after a later outage', async (t) => {
  const { near, far, proxy, link } = await rig(t);
  for (const round of range(1, 3)) {
    // A round trip on the command link, by which time the node has caught up.
    await far.listen(`topic ${round}`);
    await near.broker.disconnectUser(`heard ${round}`);
    await until(() => far.disconnected.includes(`heard ${round}`));
    proxy.refuse();
    link('subscriber').cut();
    await near.broker.disconnectUser(`missed ${round}`);
    proxy.release();
    await until(() => far.disconnected.includes(`missed ${round}`));
  }
  t.deepEqual(
    far.disconnected,
    range(1, 3).flatMap((round) => [`heard ${round}`, `missed ${round}`]),
  );
});

test('a new node obeys what was ordered while it connected, and nothing from before it started', async (t) => {
  const { near, proxy } = await rig(t);
  await near.broker.disconnectUser('earlier');
  await sleep(5);
  proxy.refuse();
  const late = openBroker(t, redisBroker(`redis://127.0.0.1:${proxy.port}`));
  // A node's age reaches Redis a moment late, and makes it seem that much younger.
  await until(() => proxy.refused >= 8);
  await near.broker.disconnectUser('meanwhile');
  proxy.release();
  await until(() => late.disconnected.length > 0);
  t.deepEqual(late.disconnected, ['meanwhile']);
});

test('an order crosses nodes while Redis is out of memory', async (t) => {
  const { redis, near, far } = await rig(t);
  await redis.call('CONFIG', 'SET', 'maxmemory', 1);
  await near.broker.disconnectUser('ana');
  await until(() => far.disconnected.length > 0);
  t.deepEqual(far.disconnected, ['ana']);
});

test('the kept orders are bounded, and expire', async (t) => {
  const { redis, near } = await rig(t);
  await Promise.all(range(1, 1005).map((id) => near.broker.disconnectUser(`user ${id}`)));
  t.is(await redis.call('XLEN', ORDERS), 1000);
  t.true(((await redis.call('PTTL', ORDERS)) as number) > 0);
});

test('orders in format version 1 are read, past one that is unreadable', async (t) => {
  const { redis, far, proxy, sever } = await rig(t);
  const order = Buffer.from('01d4724092a466726f6da475736572a16ea3616e61', 'hex');
  t.deepEqual(encodeEvent({ from: 'n', user: 'ana' }), order);
  await sever();
  await sleep(100);
  await redis.call('XADD', ORDERS, '*', 'order', 'garbage');
  await redis.call('XADD', ORDERS, '*', 'order', order);
  proxy.release();
  await until(() => far.disconnected.length > 0);
  t.deepEqual(far.disconnected, ['ana']);
});

test('a node that is back delivers no live event until it has read the orders', async (t) => {
  const { near, far, proxy, link } = await rig(t, {});
  const listener = await far.listen('a');
  listener.event = (event) => far.disconnected.push(`event ${event}`);
  proxy.refuse();
  link('subscriber').cut();
  await near.broker.disconnectUser('ana');
  proxy.release();
  link('command').hold('replies');
  await until(() => link('command').held('replies').includes('ana'));
  await sleep(100);
  await near.publish('a', 1);
  await sleep(100);
  t.false(far.broker.healthy);
  link('command').release();
  await until(() => far.disconnected.length >= 2);
  t.deepEqual(far.disconnected, ['ana', 'event 1']);
});

test('a node that cannot read the orders delivers nothing, and tries again', async (t) => {
  const { redis, near, far, proxy, sever } = await rig(t, {});
  const listener = await far.listen('a');
  await sever();
  await redis.call('SET', ORDERS, 'not a stream');
  await near.publish('a', 1);
  proxy.release();
  await until(() => far.logs.some((line) => line.includes('WRONGTYPE')));
  await sleep(100);
  t.deepEqual([listener.events, far.broker.healthy], [[], false]);
  await redis.call('DEL', ORDERS);
  t.deepEqual(await listener.heard(1), [1]);
});

test('a node that missed more orders than are kept says so', async (t) => {
  const { near, far, proxy, sever } = await rig(t);
  await sever();
  await Promise.all(range(1, 1001).map((id) => near.broker.disconnectUser(`user ${id}`)));
  proxy.release();
  await until(() => far.disconnected.length === 1000);
  t.regex(far.logs.join(), /may still be connected/);
});

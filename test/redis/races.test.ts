import { encodeEvent } from '../../lib/broker/remote/event-codec.js';
import { range, until } from '../support/broker.js';
import { redisTest as test } from '../support/redis.js';
import { rig } from './rig.js';

const CHANNEL = 'molinillo:topic@0:a';

test('subscribing three times and cancelling two while replies are held', async (t) => {
  const { near, far, proxy, subscribers } = await rig(t);
  proxy.hold('replies');
  const cancelled = [];
  for (const stale of ['x', 'y']) {
    cancelled.push(far.subscribe('a'));
    await until(async () => (await subscribers('a')) === 1);
    await near.publish('a', stale);
    far.broker.unsubscribe('a');
    await until(async () => (await subscribers('a')) === 0);
  }
  const third = far.subscribe('a');
  const published = far.publish('a', 1, 2);
  proxy.release();
  await published;
  await near.publish('a', 3);
  t.deepEqual(await third.heard(3), [1, 2, 3]);
  t.is(await subscribers('a'), 1);
  for (const listener of cancelled) t.deepEqual([listener.head, listener.isLost], [undefined, false]);
});

for (const role of ['command', 'subscriber'] as const) {
  test(`the head and the first event join when ${role} replies are late`, async (t) => {
    const { redis, near, far, link, subscribers } = await rig(t);
    await near.listen('a');
    await near.publish('a', 1, 2);
    link(role).hold('replies');
    const listener = far.subscribe('a');
    await until(async () => (await subscribers('a')) === 2);
    await until(
      async () => String(await redis.call('HKEYS', 'molinillo:head:a')).match(/node:/g)?.length === 2,
    );
    await near.publish('a', 3, 4);
    link(role).release();
    await near.publish('a', 5);
    t.deepEqual(await listener.heard(3), [3, 4, 5]);
    t.is(listener.head.offset, 2);
  });
}

test('a publish waits for a subscription that is slow to reach Redis, on its own topic only', async (t) => {
  const { far, link } = await rig(t);
  link('subscriber').hold('requests');
  const listener = far.subscribe('a');
  const published = far.publish('a', 1, 2);
  await far.publish('b', 'not held up');
  link('subscriber').release();
  await published;
  t.deepEqual(await listener.heard(2), [1, 2]);
});

test('an event that the head overtakes is not taken for lost', async (t) => {
  const { near, far, link } = await rig(t);
  const listener = await far.listen('a');
  link('subscriber').hold('replies');
  link('command').hold('replies');
  await near.publish('a', 1);
  await until(() => link('command').held('replies').includes(`${listener.head.epoch}:1:`));
  link('command').release();
  await far.publish('b', 'answered after the head');
  link('subscriber').release();
  t.deepEqual(await listener.heard(1), [1]);
  t.false(listener.isLost);
});

for (const history of [{}, undefined]) {
  for (const later of [[2, 3], []]) {
    const which = later.length > 0 ? 'event' : 'last event';
    test(`a missed ${which} is ${history ? 'replayed' : 'a loss with history off'}`, async (t) => {
      const { near, far, link } = await rig(t, history);
      const listener = await far.listen('a');
      const subscriber = link('subscriber');
      subscriber.hold('replies');
      await near.publish('a', 1);
      await until(() => subscriber.held('replies').includes(CHANNEL));
      // Only the message goes missing: a pong that was held with it is still owed.
      subscriber.rewrite('replies', (text) => text.replace(/\*3\r\n\$7\r\nmessage.*?:1:..\r\n/s, ''));
      subscriber.release();
      await near.publish('a', ...later);
      t.deepEqual(await listener.heard(1 + later.length), history ? [1, ...later] : []);
      t.is(listener.isLost, !history);
      t.false(far.logs.some((line) => line.includes('is down')));
    });
  }

  test(`an unreadable event is ${history ? 'replayed' : 'a loss with history off'}`, async (t) => {
    const { near, far, link } = await rig(t, history);
    const listener = await far.listen('a');
    const subscriber = link('subscriber');
    subscriber.hold('replies');
    await near.publish('a', 1, 2);
    await until(() => subscriber.held('replies').includes(':2:'));
    subscriber.rewrite('replies', (text) => text.replace(':1:\x01', ':1:\x02'));
    subscriber.release();
    t.deepEqual(await listener.heard(2), history ? [1, 2] : []);
    t.regex(far.logs[0], /unreadable/);
  });
}

test('garbage, repeats and foreign epochs on the channels end nothing', async (t) => {
  const { redis, near } = await rig(t);
  const listener = await near.listen('a');
  await near.publish('a', 1);
  const numbered = (header: string) => Buffer.concat([Buffer.from(header), encodeEvent('forged')]);
  const messages = ['', 'hello', '{"offset":2}', Buffer.of(1, 0xdd, 255, 255, 255, 255), encodeEvent(null)];
  for (const message of [
    ...messages,
    numbered(`${listener.head.epoch}:1:`),
    numbered('0123456789abcdef:2:'),
  ]) {
    await redis.call('PUBLISH', CHANNEL, message);
    await redis.call('PUBLISH', 'molinillo:control@0:users', message);
  }
  await near.publish('a', 2, 3);
  t.deepEqual(await listener.heard(3), range(1, 3));
  t.false(listener.isLost);
  t.deepEqual(near.disconnected, []);
  t.regex(near.logs.join(), /not a numbered event/);
  t.regex(near.logs.join(), /control channel/);
});

test('a hole or an unreadable entry in the history satisfies no read', async (t) => {
  const { redis, near } = await rig(t, {});
  const { epoch } = (await near.listen('a')).head;
  await near.publish('a', 1, 2, 3);
  await redis.call('XDEL', 'molinillo:log:a', '2-0');
  await redis.call('HINCRBY', 'molinillo:head:a', 'offset', 1);
  await redis.call('XADD', 'molinillo:log:a', '4-0', 'expires', 9e15, 'event', 'garbage');
  t.is(await near.broker.read('a', epoch, 0, 3), undefined);
  t.is(await near.broker.read('a', epoch, 2, 4), undefined);
  t.deepEqual(await near.broker.read('a', epoch, 2, 3), [3]);
});

import test from 'ava';
import fc from 'fast-check';
import { decodeEvent, encodeEvent } from '../../lib/broker/remote/event-codec.js';
import { topicId } from '../../lib/redis/names.js';
import { range, until } from '../support/broker.js';
import { redisTest } from '../support/redis.js';
import { rig } from './rig.js';

// Version 1 as it was released. These bytes and names must always open: add to them, and never change them.
const V1_HEX =
  '01d4724096a474657874a26174a3626967a36d6170a56279746573a46e6f6e65a2c3a9d7ff1d5353006553f10092d30000000000000001d842000000000000004000000000000000008101d4730091a17892c40101c702740102d40000';
const V1_EVENT = {
  text: 'é',
  at: new Date(1_700_000_000_123),
  big: [1n, 2n ** 70n],
  map: new Map([[1, new Set(['x'])]]),
  bytes: [Buffer.of(1), Uint8Array.of(2)],
  none: undefined,
};

redisTest('a history in format version 1 opens, and can be added to', async (t) => {
  const { redis, near } = await rig(t, {});
  const server = /run_id:(\w+)/.exec(String(await redis.call('INFO', 'server')))![1];
  const head = { epoch: '00112233aabbccdd', key: 'f'.repeat(40), offset: 7 };
  const fields = { version: 1, server, ...head, size: 1000, ttl: 120_000, cap: 1_000_000 };
  const [id, expires, stored] = ['room%003a1', '9000000000000000', Buffer.from(V1_HEX, 'hex')];
  await redis.call('HSET', 'molinillo:head:room%003a1', ...Object.entries(fields).flat());
  await redis.call('XADD', 'molinillo:log:room%003a1', '7-0', 'expires', expires, 'event', stored);
  await redis.call('ZADD', 'molinillo:history:ages', expires, id);
  await redis.call('HSET', 'molinillo:history:bytes', id, 64 + stored.length, ':total', 64 + stored.length);

  const listener = await near.listen('room:1');
  t.deepEqual(listener.head, head);
  await near.publish('room:1', 'next');
  t.deepEqual(await near.broker.read('room:1', head.epoch, 6, 8), [V1_EVENT, 'next']);

  const message = Buffer.concat([Buffer.from('00112233aabbccdd:9:'), stored]);
  await redis.call('PUBLISH', 'molinillo:topic@0:room%003a1', message);
  t.deepEqual(await listener.heard(2), ['next', V1_EVENT]);
});

test('events and long topic names are still written as version 1', (t) => {
  t.is(encodeEvent(V1_EVENT).toString('hex'), V1_HEX);
  t.is(topicId('x'.repeat(129)), '#3c9a81b9d19211ce844677eaa73b44a0de1d55de0eb23a86400481c5fc06a772');
});

test('any value of the supported types comes back equal', (t) => {
  const leaf = fc.oneof(
    fc.constantFrom(null, undefined, true),
    fc.double().filter((number) => !Object.is(number, -0)),
    fc.string({ unit: 'grapheme' }),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array(),
  );
  const key = fc.string().filter((name) => name !== '__proto__' && name !== 'toJSON');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      leaf,
      fc.array(tie('value')),
      fc.dictionary(key, tie('value'), { noNullPrototype: true }),
      fc.array(fc.tuple(fc.integer(), tie('value'))).map((pairs) => new Map(pairs)),
      fc.array(fc.string()).map((members) => new Set(members)),
    ),
  }));
  fc.assert(
    fc.property(value, (event) => t.deepEqual(decodeEvent(encodeEvent(event)), { event })),
    { numRuns: 200, seed: 1 },
  );
});

test('an event with hundreds of shapes comes back equal', (t) => {
  const event = { ...range(1, 300).map((i) => ({ [`key${i}`]: { inner: { i } }, after: i })) };
  t.deepEqual(decodeEvent(encodeEvent(event)), { event });
});

redisTest('an event that cannot be encoded rejects, and leaves no gap', async (t) => {
  const { near } = await rig(t);
  const listener = await near.listen('a');
  const cycle: unknown[] = [];
  cycle.push({ cycle });
  await t.throwsAsync(near.broker.publish('a', cycle), { message: /cannot be encoded.*circular/ });
  await t.throwsAsync(near.broker.publish('a', { f() {} }), { message: /cannot be encoded.*function/ });
  await t.throwsAsync(near.broker.publish('a', [Symbol()]), { message: /cannot be encoded.*symbol/ });
  await near.publish('a', { ok: true });
  t.deepEqual(await listener.heard(1), [{ ok: true }]);
});

for (const history of [{ ttl: 300 }, undefined]) {
  redisTest(`unused topics leave nothing in Redis, history ${history ? 'on' : 'off'}`, async (t) => {
    const { redis, near, far } = await rig(t, history);
    await Promise.all([near.listen('left'), far.listen('closed')]);
    await Promise.all(['left', 'closed', 'unheard'].map((topic) => near.publish(topic, 1, 2)));
    near.broker.unsubscribe('left');
    await far.broker.close();
    await until(async () => (await redis.call('DBSIZE')) === 0);
    t.deepEqual(await redis.call('PUBSUB', 'CHANNELS'), ['molinillo:control@0:users']);
  });
}

redisTest('a head outlives one of its two listeners, and the other renews its lease', async (t) => {
  const { redis, near, far } = await rig(t);
  const [listener] = await Promise.all([near.listen('a'), far.listen('a')]);
  await far.broker.close();
  const leases = ((await redis.call('HKEYS', 'molinillo:head:a')) as string[]).filter((f) =>
    /^node:/.test(f),
  );
  t.is(leases.length, 1);

  await redis.call('HSET', 'molinillo:head:a', leases[0], Date.now() + 20_000);
  await redis.call('PEXPIRE', 'molinillo:head:a', 20_000);
  await until(async () => Number(await redis.call('PTTL', 'molinillo:head:a')) > 20_000);
  await near.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
});

redisTest('a busy topic clears expired ones off the books', async (t) => {
  const { redis, near } = await rig(t, { ttl: 300, size: 2 });
  await Promise.all(range(1, 10).map((i) => near.publish(`old${i}`, i)));
  await until(async () => {
    await near.publish('busy', 1, 2);
    return (await redis.call('ZCARD', 'molinillo:history:ages')) === 1;
  });
  t.deepEqual(await redis.call('HVALS', 'molinillo:history:bytes'), ['132', '132']);
});

redisTest.serial('10,000 topics start in a few dozen calls', async (t) => {
  const { redis, near } = await rig(t, {});
  const listeners = range(1, 10_000).map((i) => near.subscribe(`topic${i}`));
  await until(() => listeners.every((listener) => listener.head));
  const calls = /cmdstat_eval:calls=(\d+)/.exec(String(await redis.call('INFO', 'commandstats')))![1];
  t.true(Number(calls) <= 100, calls);
});

import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { StoreClock } from '../../lib/broker/remote/store-clock.js';
import { openBroker, range, until } from '../support/broker.js';
import { KINDS, startKind } from '../support/redis-kinds.js';
import { redisTest } from '../support/redis.js';

/** Longer than any trip from Redis that a loaded machine makes its quickest. */
const A_WHILE = 200;

async function crowdOut(node, count) {
  await node.publish('a', 1);
  await Promise.all(range(1, count).map((topic) => node.publish(`${topic}`, 'x'.repeat(2000))));
}

const LOSSES = {
  'more than the history holds': (near) => near.publish('a', 1, 2, 3),
  'an event too large to keep': (near) => near.publish('a', 'x'.repeat(30_000)),
  'an event that other topics pushed out': (near) => crowdOut(near, 20),
  'an event that very many topics pushed out': (near) => crowdOut(near, 500),
};

for (const kind of KINDS) {
  async function connect(t, history) {
    const redis = await startKind(t, kind);
    const [near, far] = [redis.direct(), redis.proxied()].map((broker) => openBroker(t, broker, history));
    await until(() => near.broker.healthy && far.broker.healthy);
    return { redis, proxy: redis.proxy, near, far };
  }

  for (const publisherHistory of [{}, undefined]) {
    const publisher = `a publisher with history ${publisherHistory ? 'on' : 'off'}`;
    redisTest(
      `on ${kind}, a subscription that is slow to reach Redis starts at its call, with ${publisher}`,
      async (t) => {
        const { redis, far, proxy } = await connect(t, {});
        const other = openBroker(t, redis.direct(), publisherHistory);
        await other.publish('a', ...range(1, 20));
        await sleep(A_WHILE);
        proxy.hold();
        const listener = far.subscribe('a');
        await other.publish('a', ...range(21, 57));
        await sleep(2 * A_WHILE);
        proxy.release();
        await far.publish('a', 58);
        t.deepEqual(await listener.heard(38), range(21, 58));
        t.deepEqual([listener.head.offset, far.logs], [20, []]);
      },
    );
  }

  redisTest(`on ${kind}, a subscription made before the first connection starts at its call`, async (t) => {
    const { redis, near, proxy } = await connect(t, {});
    await near.publish('a', 'before');
    await sleep(A_WHILE);
    proxy.hold();
    const listener = openBroker(t, redis.proxied(), {}).subscribe('a');
    await near.publish('a', 'after');
    proxy.release();
    t.deepEqual(await listener.heard(1), ['after']);
  });

  redisTest(
    `on ${kind}, a node's own earlier publishes are left out, unless they follow another's later one`,
    async (t) => {
      const { near, far, proxy } = await connect(t, { size: 10 });
      proxy.hold();
      const earlier = [far.publish('a', ...range(1, 50)), far.publish('b', 'own')];
      const [a, b] = [far.subscribe('a'), far.subscribe('b')];
      await near.publish('b', 'other');
      proxy.release();
      await Promise.all([...earlier, far.publish('a', 51)]);
      t.deepEqual(await a.heard(1), [51]);
      t.deepEqual(await b.heard(2), ['other', 'own']);
    },
  );

  for (const [name, publish] of Object.entries(LOSSES)) {
    redisTest(`on ${kind}, a listener is told if it missed ${name} while it joined`, async (t) => {
      const { near, far, proxy } = await connect(t, { size: 2, maxBytes: 20_000 });
      proxy.hold();
      const listener = far.subscribe('a');
      await publish(near);
      // A cluster is trimmed a moment after the publish.
      await sleep(A_WHILE);
      proxy.release();
      await until(() => listener.isLost);
      t.deepEqual(listener.events, []);
    });
  }
}

test("the clock never runs ahead of Redis's, keeps its quickest reading, and follows a jump", (t) => {
  const clock = new StoreClock();
  let skew = 7e12;
  const read = (sent, up, down) => clock.observe((sent + up + skew) * 1000, sent, sent + up + down);
  const lag = (at) => at + skew - clock.microsAt(at) / 1000;
  read(0, 1, 1);
  read(100, 1, 900);
  t.true(lag(1000) >= 0 && lag(1000) < 2, `${lag(1000)}`);
  for (const jump of [-60_000, 120_000]) {
    skew += jump;
    read(2000, 5, 5);
    t.true(lag(2000) >= 0 && lag(2000) < 6, `${lag(2000)}`);
  }
});

import { jwt } from '../../lib/index.js';
import { codeOf, cursorOf } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { KINDS } from '../support/redis-kinds.js';
import { redisTest as test } from '../support/redis.js';
import { until } from '../support/server.js';
import { secret, sign } from '../support/tokens.js';
import { health, startPair } from './pair.js';

const N = 'shared { n }';

for (const kind of KINDS) {
  test.serial(
    `on ${kind}, 1,000 subscribers with different tokens cost one execution and one Redis subscription`,
    async (t) => {
      const { topic, near, far, subscriptions } = await startPair(t, kind, {
        history: true,
        authenticate: jwt({ secret }),
      });
      const sockets = [];
      while (sockets.length < 1000) {
        const tokens = await Promise.all(
          range(1, 50).map((i) => sign({ sub: `${sockets.length + i}`, roles: ['admin', `${i}`] })),
        );
        sockets.push(
          ...(await Promise.all(
            tokens.map((token) => far.open(token, 'staff { n secret }', { resume: true })),
          )),
        );
      }
      const cursors = await Promise.all(sockets.map(async (socket) => cursorOf(await socket.next())));
      t.is(new Set(cursors).size, 1000);

      const notes = range(1, 3).map((n) => ({ n, secret: 's' }));
      await near.publish(...notes);
      const results = await Promise.all(sockets.map(async (socket) => JSON.stringify(await socket.notes(3))));
      t.deepEqual([...new Set(results)], [JSON.stringify(notes)]);
      t.is(far.executions(), 3);
      t.is(await subscriptions(), 1);
      const calls = kind === 'a cluster' ? /cmdstat_ssubscribe:calls=1,/ : /cmdstat_subscribe:calls=3,/;
      t.regex(
        await topic.server.call('INFO', 'commandstats'),
        calls,
        'on one Redis, each node has one for control too',
      );
    },
  );

  test(`on ${kind}, a cursor from one node resumes on another, and subscribers on both see one order`, async (t) => {
    const { near, far } = await startPair(t, kind);
    const [here, there] = [await near.join('ann', N, { resume: true }), await far.join('bob', N)];
    const resume = cursorOf(await here.next());
    await Promise.all(range(1, 40).map((n) => (n % 2 ? near : far).publish(n)));
    const order = await here.numbers(40);
    t.deepEqual(
      order.toSorted((a, b) => a - b),
      range(1, 40),
    );
    t.deepEqual(await there.numbers(40), order);
    t.deepEqual(await (await far.open('ann', N, { resume })).numbers(40), order);
    t.is(codeOf(await (await far.open('bob', N, { resume })).next()), 'EVENTS_LOST');
  });

  test(`on ${kind}, disconnectUser ends that user's sockets and streams on every node, and nobody else's`, async (t) => {
    const { near, far } = await startPair(t, kind);
    const [here, there, other] = [
      await near.join('ann', N),
      await far.join('ann', N),
      await far.join('bob', N),
    ];
    const stream = await far.stream(N, { authorization: 'ann' });
    await near.server.disconnectUser('ann');
    await near.publish(1);
    for (const socket of [here, there]) t.deepEqual([(await socket.closed).code, socket.inbox], [4403, []]);
    await stream.ended;
    t.regex(stream.text, /AUTH_NOT_AUTHENTICATED/);
    t.deepEqual(stream.numbers(), []);
    t.deepEqual(await other.numbers(1), [1]);
  });

  for (const history of [true, false]) {
    test(`on ${kind}, after three refused reconnects, a client gets ${history ? 'a replay' : 'EVENTS_LOST'}`, async (t) => {
      const { proxy, near, far, sever } = await startPair(t, kind, { history });
      const socket = await far.join('ann', N);
      await sever();
      t.deepEqual([await health(near), await health(far)], [200, 503]);
      await t.throwsAsync(far.publish(0), { message: /unavailable/ });
      await near.publish(1, 2);
      proxy.release();
      await until(async () => (await health(far)) === 200);
      await near.publish(3);
      if (history) t.deepEqual(await socket.numbers(3), [1, 2, 3]);
      else t.is(codeOf(await socket.next()), 'EVENTS_LOST');
      t.deepEqual(await socket.drain(), []);
    });
  }

  test(`on ${kind}, a link that swallows traffic is noticed, and its events are replayed`, async (t) => {
    const { proxy, near, far } = await startPair(t, kind);
    const socket = await far.join('ann', N);
    for (const connection of proxy.connections) connection.swallow();
    await near.publish(1, 2);
    t.deepEqual(await socket.numbers(2), [1, 2]);
  });

  test(`on ${kind}, a resume while Redis is out of reach is BROKER_UNAVAILABLE, and the cursor stays good`, async (t) => {
    const { proxy, near, far, sever } = await startPair(t, kind);
    const resume = cursorOf(await (await near.open('ann', N, { resume: true })).next());
    await far.join('bob', N);
    await near.publish(1);
    await until(() => far.executions() === 1);
    await sever();
    // One needs the history of a topic that the node has; the other, a topic that is new to it.
    const sockets = [await far.open('ann', N, { resume }), await far.open('ann', 'shared(topic: "u") { n }')];
    for (const socket of sockets) t.is(codeOf(await socket.next()), 'BROKER_UNAVAILABLE');
    proxy.release();
    await until(() => far.broker.healthy);
    t.deepEqual(await (await far.open('ann', N, { resume })).numbers(1), [1]);
  });

  test(`on ${kind}, of three subscriptions while replies are delayed, the one that stays gets each event once`, async (t) => {
    const { proxy, near, far, subscriptions } = await startPair(t, kind);
    proxy.hold('replies');
    const socket = await far.open('ann', N);
    for (let i = 0; i < 2; i++) {
      await until(async () => (await subscriptions()) === 1);
      socket.send({ id: '1', type: 'complete' });
      await until(async () => (await subscriptions()) === 0);
      socket.subscribe('1', `subscription { note: ${N} }`);
    }
    await socket.drain();
    proxy.release();
    await far.live(1);
    await near.publish(1, 2, 3);
    t.deepEqual(await socket.numbers(3), [1, 2, 3]);
    t.deepEqual(await socket.drain(), []);
    t.is(await subscriptions(), 1);
  });

  test(`on ${kind}, a history that was flushed and has passed the old offset is a loss, live and on resume`, async (t) => {
    const { redis, near, far } = await startPair(t, kind);
    const socket = await far.join('ann', N, { resume: true });
    await near.publish(1, 2);
    const resume = cursorOf((await socket.take(3))[2]);
    await redis.everywhere('FLUSHALL');
    await near.publish(...range(3, 10));
    t.is(codeOf(await socket.next()), 'EVENTS_LOST');
    for (const node of [near, far])
      t.is(codeOf(await (await node.open('ann', N, { resume })).next()), 'EVENTS_LOST');
  });

  test(`on ${kind}, garbage on the channel is logged, and clients notice nothing`, async (t) => {
    const { topic, near, far } = await startPair(t, kind);
    const socket = await far.join('ann', N);
    const epoch = await topic.server.call('HGET', topic.head, 'epoch');
    await near.publish(1);
    for (const garbage of ['', '{"n":9}', `${epoch}:1:again`, `${'0'.repeat(16)}:2:foreign`]) {
      await topic.send(garbage);
    }
    await near.publish(2);
    t.deepEqual(await socket.numbers(2), [1, 2]);
    t.deepEqual(await socket.drain(), []);
    t.regex(far.logs.map(({ message }) => message).join(), /not a numbered event/);
  });

  test(`on ${kind}, a topic that nobody uses any more leaves nothing in Redis`, async (t) => {
    const { redis, near, far, subscriptions } = await startPair(t, kind, { history: { ttl: 100 } });
    const sockets = [await near.join('ann', N), await far.join('bob', N)];
    await near.publish(1, 2);
    await far.pubsub.publish('nobody listens', 1);
    const keys = async () => (await redis.everywhere('KEYS', '*')).flat();
    t.not((await keys()).length, 0);
    for (const socket of sockets) socket.ws.terminate();
    await until(async () => (await keys()).length === 0 && (await subscriptions()) === 0);
  });
}

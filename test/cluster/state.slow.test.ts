import { codeOf, cursorOf } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { KINDS } from '../support/redis-kinds.js';
import { redisTest as test } from '../support/redis.js';
import { startPair } from './pair.js';

const N = 'shared { n }';
/** On a cluster of three primaries, each has one of these. */
const TOPICS = ['a', 'b', 'c'];

for (const kind of KINDS) {
  test(`on ${kind}, a live field follows another node's events, and ends on the truth after a loss`, async (t) => {
    let state = 'first';
    const { redis, near, far, sever, proxy } = await startPair(t, kind, {
      typeDefs: 'type Query { ok: Boolean } type Subscription { state: String @shared }',
      resolvers: {
        Subscription: { state: { subscribe: () => far.pubsub.live(TOPICS), resolve: () => state } },
      },
    });
    const socket = await far.open('ann', 'state');
    t.deepEqual(await socket.notes(1), ['first']);
    for (const topic of TOPICS) {
      state = topic;
      await near.pubsub.publish(topic, {});
      t.deepEqual(await socket.notes(1), [topic]);
    }
    await sever();
    state = 'last';
    await near.pubsub.publish('b', {});
    await redis.everywhere('FLUSHALL');
    proxy.release();
    t.deepEqual(await socket.notes(1), ['last']);
  });

  test(`on ${kind}, a snapshot comes first, is skipped on resume, and comes again after a loss`, async (t) => {
    let state = 0;
    const source = (pubsub) => pubsub.subscribe('t', { snapshot: () => ({ n: state }) });
    const { redis, near, far } = await startPair(t, kind, { history: true, source });
    const summary = ({ payload }) => [payload.data.note.n, payload.extensions.snapshot];
    const socket = await far.open('ann', N, { resume: true });
    async function next(from) {
      for (;;) {
        const message = await from.next();
        if (message.payload.data || codeOf(message)) return message;
      }
    }
    const first = await next(socket);
    t.deepEqual(summary(first), [0, true]);
    await near.publish(++state);
    t.deepEqual(summary(await next(socket)), [1, undefined]);
    t.deepEqual(summary(await next(await near.open('ann', N, { resume: cursorOf(first) }))), [1, undefined]);
    await redis.everywhere('FLUSHALL');
    t.deepEqual(summary(await next(socket)), [1, true]);
  });

  test(`on ${kind}, several topics are one subscription, which resumes on another node`, async (t) => {
    const { redis, near, far } = await startPair(t, kind, {
      history: true,
      source: (pubsub) => pubsub.subscribe(TOPICS),
    });
    const places = await Promise.all(TOPICS.map(redis.locate));
    t.is(new Set(places.map(({ server }) => server)).size, redis.servers.length);
    const publish = (numbers) => Promise.all(numbers.map((n) => near.pubsub.publish(TOPICS[n % 3], { n })));
    const byTopic = (numbers) => numbers.toSorted((a, b) => (a % 3) - (b % 3));

    const socket = await near.join('ann', N, { resume: true });
    await socket.next();
    await publish(range(1, 30));
    const heard = await socket.take(30);
    t.deepEqual(byTopic(heard.map(({ payload }) => payload.data.note.n)), byTopic(range(1, 30)));
    await publish(range(31, 60));
    const resumed = await far.open('ann', N, { resume: cursorOf(heard[29]) });
    t.deepEqual(byTopic(await resumed.numbers(30)), byTopic(range(31, 60)));
    t.deepEqual(await resumed.drain(), []);
  });
}

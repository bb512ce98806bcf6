import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import fc from 'fast-check';
import { redisBroker } from '../../lib/redis/index.js';
import { range } from '../support/broker.js';
import { fuzz } from '../support/fuzz.js';
import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { codeOf, start } from './fixture.js';

const TOPICS = ['t', 'u'];
const LOSSES = ['EVENTS_LOST', 'SUBSCRIPTION_OVERFLOW'];

const who = fc.nat(3);
const topic = fc.constantFrom(...TOPICS);
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({ do: fc.constant('publish'), topic, count: fc.integer({ min: 1, max: 9 }) }),
  },
  {
    weight: 3,
    arbitrary: fc.record({
      do: fc.constant('subscribe'),
      who,
      topic,
      field: fc.constantFrom('plain', 'shared'),
      selection: fc.constantFrom('n', 'n probe', 'n probe secret'),
    }),
  },
  {
    weight: 6,
    arbitrary: fc.record({ do: fc.constantFrom('cancel', 'drop', 'resume', 'refresh', 'pause'), who }),
  },
);

/** Each user skips other events, but never every twelfth, which ends a run. */
const wants = (name, n) => n % 12 === 0 || n % 4 !== Number(name);

/** What one client has been sent, over however many sockets. */
class Subscriber {
  numbers = [];
  others = [];
  told;

  constructor(rig, name, { topic, field, selection }, joined) {
    Object.assign(this, {
      rig,
      name,
      topic,
      joined,
      selection: `${field}(topic: "${topic}") { ${selection} }`,
    });
  }

  async connect() {
    this.socket = await this.rig.open(this.name, this.selection, { resume: this.cursor ?? true });
    await until(() => this.read() || this.cursor);
  }

  /** Takes what has come. True once it has been told of a loss. */
  read() {
    for (const message of this.socket?.inbox.splice(0) ?? []) {
      if (message.type === 'pong') continue;
      if (this.told || message.type !== 'next') {
        if (this.told || !LOSSES.includes(codeOf(message))) this.others.push(message);
        this.told = true;
        continue;
      }
      const { data, extensions } = message.payload;
      this.cursor = extensions.cursor;
      if (data) this.numbers.push(data.note.n);
      if (data?.note.probe && data.note.probe !== this.name) this.others.push(message);
    }
    return this.told;
  }

  /** Whatever is on its way is lost with the socket. */
  drop() {
    this.read();
    this.socket?.ws.terminate();
    this.socket = undefined;
  }
}

async function play(steps, makeBroker, totals) {
  const teardowns = [];
  const rig = await start(
    { teardown: (action) => teardowns.unshift(action) },
    {
      broker: makeBroker(),
      history: { size: 24 },
      limits: { maxQueuedEvents: 16 },
      filter: ({ n }, { user }) => (n % 3 ? wants(user.id, n) : Promise.resolve(wants(user.id, n))),
      // Some events are slow, and some of those look at their viewer.
      probe: (context, { n }) => (n % 5 > 1 ? null : nextTurn().then(() => (n % 5 ? context.user.id : null))),
    },
  );
  const heads = { t: 0, u: 0 };
  const publish = (topic, count) =>
    Promise.all(range(1, count).map(() => rig.pubsub.publish(topic, { n: ++heads[topic] })));
  const current = [];
  const all = [];

  try {
    for (const step of steps) {
      const subscriber = current[step.who];
      if (step.do === 'publish') await publish(step.topic, step.count);
      else if (step.do === 'pause') await nextTurn();
      else if (step.do === 'subscribe') {
        subscriber?.drop();
        all.push((current[step.who] = new Subscriber(rig, String(step.who), step, heads[step.topic])));
        await current[step.who].connect();
      } else if (step.do === 'cancel') {
        subscriber?.socket?.send({ id: '1', type: 'complete' });
        current[step.who] = undefined;
      } else if (step.do === 'refresh') {
        subscriber?.socket?.send({
          type: 'ping',
          payload: { token: `${step.who}${heads.t % 2 ? ':admin' : ''}` },
        });
      } else if (subscriber) {
        subscriber.drop();
        if (step.do === 'resume' && !subscriber.told) await subscriber.connect();
      }
    }

    for (const topic of TOPICS) await publish(topic, 12 - (heads[topic] % 12));
    for (const subscriber of current.filter(Boolean)) {
      if (!subscriber.socket && !subscriber.told) await subscriber.connect();
      await until(() => subscriber.read() || subscriber.numbers.at(-1) === heads[subscriber.topic]);
      totals[subscriber.told ? 'told' : 'whole']++;
    }
    for (const subscriber of all) subscriber.drop();
    await until(() => rig.server.stats().operations === 0);
    return all.map((subscriber) => ({ ...subscriber, head: heads[subscriber.topic] }));
  } finally {
    for (const action of teardowns) await action();
  }
}

async function check(t, makeBroker, numRuns, mayLag) {
  const totals = { told: 0, whole: 0 };
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 20, maxLength: 60, size: 'max' }),
    async (steps) => {
      for (const { name, numbers, others, joined, head } of await play(steps, makeBroker, totals)) {
        // A node that has yet to hear an event counts it as coming after the join.
        const first = mayLag ? Math.min(numbers[0] ?? Infinity, joined + 1) : joined + 1;
        const expected = range(first, head).filter((n) => wants(name, n));
        if (others.length > 0) throw new Error(`${name} was sent ${JSON.stringify(others)}`);
        if (numbers.some((n, i) => n !== expected[i]))
          throw new Error(`${name} got ${numbers}, not ${expected}`);
      }
    },
  );
  await fc.assert(property, { ...fuzz, numRuns: Math.ceil(numRuns) });
  t.true(totals.whole > totals.told, JSON.stringify(totals));
}

const TITLE = 'each subscriber sees its events in order and once, or is told that it lost some';

test(`in memory, ${TITLE}`, (t) => check(t, () => undefined, fuzz.numRuns / 8, false));

redisTest(`on Redis, ${TITLE}`, async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  let run = 0;
  await check(t, () => redisBroker(redis.url, { prefix: `run${run++}` }), fuzz.numRuns / 20, true);
});

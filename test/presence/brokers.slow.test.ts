import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { createPubSub } from '../../lib/index.js';
import { postgresBroker } from '../../lib/postgres/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { range } from '../support/broker.js';
import { startPostgres } from '../support/postgres-server.js';
import { postgresTest } from '../support/postgres.js';
import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { enter, HERE, keysOf, start } from './fixture.js';

const PROGRAM = fileURLToPath(import.meta.resolve('./node.js'));
const LONG = 600_000;

/** The least that an application's own broker may do: JSON over one bus, with no history and no common offsets. */
function ownStore() {
  const buses = new Set();
  function broker() {
    const listeners = new Map();
    buses.add(listeners);
    return {
      healthy: true,
      open() {},
      async publish(topic, event) {
        const text = JSON.stringify(event);
        for (const bus of buses) {
          const listener = bus.get(topic);
          if (listener) setImmediate(() => bus.get(topic) === listener && listener.event(JSON.parse(text)));
        }
      },
      subscribe(topic, listener) {
        listeners.set(topic, { event: (event) => listener.event(event), lost: () => listener.lost() });
        listener.start({ epoch: 'none', offset: 0, key: 'none' });
      },
      unsubscribe: (topic) => void listeners.delete(topic),
      read: async () => undefined,
      disconnectUser: async () => {},
      close: async () => void (listeners.clear(), buses.delete(listeners)),
    };
  }
  function restart() {
    for (const bus of buses) for (const [topic, listener] of [...bus]) if (bus.delete(topic)) listener.lost();
  }
  return { broker, restart };
}

const STORES = {
  Redis: {
    test: redisTest,
    async start(t) {
      const redis = await startRedis();
      t.teardown(() => redis.stop());
      return { url: redis.url, broker: () => redisBroker(redis.url), restart: () => redis.restart() };
    },
  },
  Postgres: {
    test: postgresTest,
    async start(t) {
      const postgres = await startPostgres();
      t.teardown(() => postgres.stop());
      const restart = () => postgres.crash().then(() => postgres.start());
      return { url: postgres.url, broker: () => postgresBroker(postgres.url), restart };
    },
  },
  "an application's broker": { test, start: ownStore },
};

for (const [name, { test, start: startStore }] of Object.entries(STORES)) {
  test.serial(
    `nodes agree on joins, states and leaves, and again after the store restarts (${name})`,
    async (t) => {
      const store = await startStore(t);
      const presence = { grace: 200, nodeTimeout: LONG };
      const [a, b] = await Promise.all(
        [false, true].map((history) => start(t, { broker: store.broker(), presence, history })),
      );
      const worker = createPubSub({ broker: store.broker() });
      t.teardown(() => worker.close());
      // A call fails while a broker has yet to connect.
      const isUp = (pubsub) => until(() => pubsub.members('room:1').catch(() => false));
      await Promise.all([a.pubsub, b.pubsub, worker].map(isUp));

      const ann = await a.enter('ann');
      const [bob, secondTab, cy] = await Promise.all(['bob', 'ann', 'cy'].map((token) => b.enter(token)));
      const odd = 'a\u0000\ud800😀"';
      const answers = [
        worker.setPresence('room:1', 'ann', { odd }),
        a.pubsub.setPresence('room:1', 'ann', { a: 1 }),
        b.pubsub.setPresence('room:1', 'ann', { b: 2 }),
        worker.setPresence('room:1', 'nobody', {}),
      ];
      t.deepEqual(await Promise.all(answers), [true, true, true, false]);
      const members = await worker.members('room:1');
      t.deepEqual(members[0], { ...ann.lists()[0][0], count: 2, state: { roles: [], odd, a: 1, b: 2 } });
      const isAs = (expected) => (list) => JSON.stringify(list) === JSON.stringify(expected);
      for (const socket of [ann, bob, secondTab]) await socket.sees(isAs(members));

      await worker.close();
      const restarted = store.restart();
      cy.ws.terminate();
      await restarted;
      for (const socket of [ann, bob]) await socket.sees(isAs(members.filter(({ key }) => key !== 'cy')));
      await until(() => a.pubsub.setPresence('room:1', 'bob', { back: true }).catch(() => false));
      await bob.sees((list) => list.some(({ state }) => state.back));
    },
  );
}

test.serial(
  'a topic takes 10,000 members from two nodes and no more, and a third node gets them all',
  async (t) => {
    const store = ownStore();
    const nodes = range(1, 3).map(() =>
      createPubSub({ broker: store.broker(), presence: { grace: 0, nodeTimeout: LONG } }),
    );
    t.teardown(() => Promise.all(nodes.map((pubsub) => pubsub.close())));
    const watchers = nodes.slice(0, 2).map((pubsub) => pubsub.presence('hall'));
    for (const watcher of watchers) await watcher.ready;
    await nodes[0].setPresence('hall', 'nobody', {});
    const sources = range(1, 10_002).map((n) =>
      nodes[n % 2].presence('hall', { key: `user ${n}`, state: { n } }),
    );
    const outcomes = await Promise.all(sources.map((source) => source.next().then(() => 'joined', String)));
    t.deepEqual(
      outcomes.filter((outcome) => outcome !== 'joined'),
      Array(2).fill('TypeError: A topic may have at most 10000 members.'),
    );
    t.is((await nodes[2].presence('hall', { key: 'user 1' }).next()).value.length, 10_000);
    await sources[1].return();
    await until(async () => (await nodes[2].members('hall')).length === 9999);
    t.is((await nodes[2].presence('hall', { key: 'late' }).next()).value.at(-1).key, 'late');
  },
);

test.serial(
  'a crowd of 2,000 causes executions by the time that passes, and at most a message each',
  async (t) => {
    const store = ownStore();
    const broker = store.broker();
    const { publish } = broker;
    let [messages, keys] = [0, 0];
    broker.publish = (...args) => (messages++, publish(...args));
    const rig = await start(t, { broker, hooks: { keyOf: () => `user ${keys++}` } });
    const sockets = await Promise.all(range(1, 20).map(() => connect(t, rig.wsUrl, { token: 'ann' })));
    const request = { query: 'subscription { here { key } }', extensions: { patches: true } };
    const startedAt = performance.now();
    for (const id of range(1, 100)) {
      for (const socket of sockets) socket.subscribe(`${id}`, request);
      await nextTurn();
    }
    function sizeAt({ inbox }) {
      const results = inbox.filter(({ id }) => id === '100').map(({ payload }) => payload);
      return results.reduce((size, { data, patch }) => data?.here.length ?? size + patch.length, 0);
    }
    await until(() => sockets.every((socket) => sizeAt(socket) === 2000), 100_000);
    const throttlePeriods = (performance.now() - startedAt) / 50;
    t.true(rig.counts.executions <= 1 + throttlePeriods, `${rig.counts.executions} executions`);
    t.true(messages <= 2000, `${messages} messages`);
  },
);

async function startProcess(t, url, presence) {
  const child = spawn(process.execPath, [PROGRAM, url, JSON.stringify(presence)], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  t.teardown(() => (child.kill('SIGKILL'), exited));
  const died = exited.then(() => Promise.reject(new Error('The node did not start.')));
  const printed = String(await Promise.race([once(child.stdout, 'data'), died]));
  return { url: printed.trim().replace('http', 'ws'), stop: (signal) => (child.kill(signal), exited) };
}

for (const name of ['Redis', 'Postgres']) {
  const { test, start: startStore } = STORES[name];

  test.serial(`the members of a process that is killed go within nodeTimeout (${name})`, async (t) => {
    const { url } = await startStore(t);
    const presence = { grace: LONG, nodeTimeout: 10_000 };
    const [a, b] = await Promise.all(range(1, 2).map(() => startProcess(t, url, presence)));
    const ann = await enter(t, a.url, 'ann');
    await Promise.all(['ann', 'bob'].map((token) => enter(t, b.url, token)));
    await ann.sees((list) => list.length === 2 && list[0].count === 2);
    await b.stop('SIGKILL');
    const killedAt = performance.now();
    t.like(await ann.sees('ann'), [{ count: 1 }]);
    t.true(performance.now() - killedAt < presence.nodeTimeout);
  });

  test.serial(`a rolling restart shows nobody leaving (${name})`, async (t) => {
    const { url } = await startStore(t);
    const startNode = () => startProcess(t, url, { grace: LONG, nodeTimeout: LONG });
    const nodes = await Promise.all([startNode(), startNode()]);
    // The first room is on both nodes. The second is on one, so its members come back where nobody knows of it.
    const places = [
      { room: 1, node: 0 },
      { room: 1, node: 1 },
      { room: 2, node: 0 },
      { room: 2, node: 0 },
    ];
    const clients = places.map(({ room, node }, index) => {
      const lists = [];
      const client = createClient({
        url: () => nodes[node].url,
        webSocketImpl: WebSocket,
        token: `user ${index}`,
        patches: true,
        // One after the other, so that the first to be back could miss the rest.
        retryWait: () => new Promise((resolve) => setTimeout(resolve, 100 + 200 * index)),
      });
      t.teardown(() => client.dispose());
      const sink = {
        next: ({ data }) => lists.push(data.here),
        error: (error) => lists.push(error),
        complete() {},
      };
      client.subscribe({ query: HERE.replace('here', `here(room: ${room})`) }, sink);
      return { node, lists };
    });
    const isWhole = ({ lists }) =>
      lists.at(-1)?.length === 2 && lists.at(-1).every(({ count }) => count === 1);
    await until(() => clients.every(isWhole));
    const before = clients.map(({ lists }) => lists.splice(0, lists.length - 1) && lists[0]);

    for (const index of [0, 1]) {
      const old = nodes[index];
      const lengths = clients.map(({ lists }) => lists.length);
      nodes[index] = await startNode();
      t.deepEqual(await old.stop('SIGTERM'), [0, null]);
      const isBack = (client, i) =>
        isWhole(client) && (client.node !== index || client.lists.length > lengths[i]);
      await until(() => clients.every(isBack));
    }
    const withoutCounts = (list) => list.map((member) => ({ ...member, count: 1 }));
    for (const [index, { lists }] of clients.entries())
      for (const list of lists) t.deepEqual(withoutCounts(list), before[index], keysOf(list));
  });
}

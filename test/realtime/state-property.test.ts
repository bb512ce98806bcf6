import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import fc from 'fast-check';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { createPubSub } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { fuzz } from '../support/fuzz.js';
import { redisTest, startRedis } from '../support/redis.js';
import { serve, until } from '../support/server.js';
import { breakableBroker } from './fixture.js';

const KEYS = ['a', 'b', 'c', 'secret'];
const KINDS = ['live', 'snapshot', 'latest'];
const CLIENTS = 4;

const steps = fc.array(
  fc.oneof(
    {
      weight: 6,
      arbitrary: fc.record({
        do: fc.constant('change'),
        key: fc.constantFrom(...KEYS),
        times: fc.integer({ min: 1, max: 12 }),
      }),
    },
    {
      weight: 3,
      arbitrary: fc.record({
        do: fc.constant('join'),
        who: fc.nat(CLIENTS - 1),
        kind: fc.constantFrom(...KINDS),
      }),
    },
    {
      weight: 5,
      arbitrary: fc.record({
        do: fc.constantFrom('leave', 'stall', 'go on', 'refresh', 'reconnect'),
        who: fc.nat(CLIENTS - 1),
      }),
    },
    fc.record({ do: fc.constant('gap') }),
    { weight: 5, arbitrary: fc.record({ do: fc.constant('wait'), turns: fc.nat(12) }) },
  ),
  { minLength: 20, maxLength: 60 },
);

/** Only an admin sees the key `secret`. */
const visible = (store, isAdmin) => Object.entries(store).filter(([key]) => isAdmin || key !== 'secret');

async function startNode(t, broker, world) {
  const pubsub = createPubSub({ broker, history: { size: 10 } });
  const isAdmin = ({ user }) => user.roles.includes('admin');
  const load = async (admin) => {
    const entries = visible(world.store, admin);
    await nextTurn();
    return entries;
  };
  const follow = (latest) => ({
    subscribe: () =>
      pubsub.subscribe(KEYS, {
        snapshot: (context) => load(isAdmin(context)),
        filter: (_, context, key) => key !== 'secret' || isAdmin(context),
        latest,
      }),
    resolve: async (entries) => (await nextTurn(), entries),
  });
  const { wsUrl, logs } = await serve(t, {
    typeDefs: `scalar Entries type Query { ok: Boolean }
      type Board { open: Entries, secret: Entries @authorize(roles: ["admin"]) }
      type Subscription { live: Board @shared, snapshot: Entries @shared, latest: Entries @shared }`,
    resolvers: {
      Subscription: {
        live: {
          subscribe: () => pubsub.live(KEYS),
          resolve: async () => ({ open: await load(false), secret: await load(true) }),
        },
        snapshot: follow(false),
        latest: follow(true),
      },
    },
    authenticate: (token) => ({ id: token.split(':')[0], roles: token.split(':').slice(1), claims: {} }),
    limits: { maxQueuedEvents: 8 },
    pubsub,
  });
  return { pubsub, wsUrl, logs };
}

/** A client that keeps the state as an application would, and takes turns among the nodes. */
function join(nodes, id, kind) {
  const viewer = { state: undefined, faults: [], isAdmin: false, socket: undefined };
  let turn = 0;
  const token = () => (viewer.isAdmin ? `${id}:admin` : id);
  const client = createClient({
    url: () => nodes[turn++ % nodes.length].wsUrl,
    webSocketImpl: WebSocket,
    connectionParams: () => ({ token: token() }),
    retryWait: () => nextTurn(),
    keepAlive: 0,
    on: { connected: (socket) => (viewer.socket = socket), closed: () => (viewer.socket = undefined) },
    onGap: () => viewer.faults.push('a gap'),
  });
  client.subscribe(
    { query: `subscription { it: ${kind} ${kind === 'live' ? '{ open secret }' : ''} }` },
    {
      next({ data: { it }, extensions }) {
        if (kind === 'live') viewer.state = Object.fromEntries(it.secret ?? it.open);
        else if (extensions?.snapshot) viewer.state = Object.fromEntries(it);
        else for (const [key, version] of it) viewer.state[key] = Math.max(viewer.state[key] ?? 0, version);
      },
      error: (error) => viewer.faults.push(error),
      complete() {},
    },
  );
  return Object.assign(viewer, {
    leave: () => (viewer.socket?.resume(), client.dispose()),
    stall: () => viewer.socket?.pause(),
    'go on': () => viewer.socket?.resume(),
    reconnect: () => viewer.socket?.terminate(),
    refresh() {
      if (viewer.socket?.readyState !== WebSocket.OPEN) return;
      viewer.isAdmin = !viewer.isAdmin;
      viewer.socket.send(JSON.stringify({ type: 'ping', payload: { token: token() } }));
    },
  });
}

async function check(t, brokers, makeGap, numRuns) {
  const world = { store: Object.fromEntries(KEYS.map((key) => [key, 0])) };
  const nodes = await Promise.all(brokers.map((broker) => startNode(t, broker, world)));
  let [version, compared] = [0, 0];
  const property = fc.asyncProperty(steps, async (script) => {
    const viewers = new Map();
    try {
      for (const step of script) {
        if (step.do === 'change') {
          for (let i = 0; i < step.times; i++) {
            world.store[step.key] = ++version;
            await nodes[version % nodes.length].pubsub.publish(step.key, [[step.key, version]]);
          }
        } else if (step.do === 'join' && !viewers.has(step.who))
          viewers.set(step.who, join(nodes, `user ${step.who}`, step.kind));
        else if (step.do === 'gap') await makeGap(() => (world.store.a = ++version));
        else if (step.do === 'wait') for (let i = 0; i < step.turns; i++) await nextTurn();
        else viewers.get(step.who)?.[step.do]?.();
        if (step.do === 'leave') viewers.delete(step.who);
      }
      for (const viewer of viewers.values()) {
        viewer['go on']();
        const expected = Object.fromEntries(visible(world.store, viewer.isAdmin));
        await until(
          () => viewer.faults.length > 0 || isDeepStrictEqual(viewer.state, expected),
          10_000,
        ).catch(() => {});
        if (viewer.faults.length > 0 || !isDeepStrictEqual(viewer.state, expected))
          throw new Error(JSON.stringify({ expected, state: viewer.state, faults: viewer.faults }));
        compared++;
      }
    } finally {
      for (const viewer of viewers.values()) viewer.leave();
    }
  });
  await fc.assert(property, { ...fuzz, numRuns, endOnFailure: true });
  t.true(compared >= numRuns);
  t.deepEqual(
    nodes.flatMap(({ logs }) => logs).filter(({ level }) => level === 'error'),
    [],
  );
}

test.serial('once it is quiet, every client holds the state of the store', async (t) => {
  const broker = breakableBroker();
  // The store changes, and the event that says so is lost.
  await check(t, [broker], (change) => (change(), broker.lose('a')), Math.ceil(fuzz.numRuns / 2));
});

redisTest.serial('so it does on two nodes and a Redis that loses its data', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const flush = (change) => (change(), redis.call('FLUSHALL'));
  await check(t, [redisBroker(redis.url), redisBroker(redis.url)], flush, Math.ceil(fuzz.numRuns / 30));
});

import { setTimeout as sleep } from 'node:timers/promises';
import type { ExecutionContext, TestFn } from 'ava';
import type { Broker, HistoryLimits } from '../../lib/broker/broker.js';
import { openBroker, range, Recorder, until } from '../support/broker.js';

export interface BrokerUnderTest {
  /** Starts the title of each test. */
  readonly name: string;
  /** AVA's `test`, or one that skips where the store is not installed. */
  readonly test: TestFn;
  /** Sets aside an empty store for one test, and gives a function that makes a broker on it for each node. */
  readonly createStore: () => () => Broker;
  /** False for a broker that serves a single node. */
  readonly joinsNodes: boolean;
  /** False where `maxBytes` is approximate, and so has tests of its own. */
  readonly hasExactByteCap: boolean;
}

/** Declares the tests that every implementation of `Broker` must pass. */
export function testConformance(subject: BrokerUnderTest) {
  testOneNode(subject);
  if (subject.joinsNodes) testSeveralNodes(subject);
}

function testOneNode({ name, test, createStore, hasExactByteCap }: BrokerUnderTest) {
  const open = (t: ExecutionContext, history?: Partial<HistoryLimits>) =>
    openBroker(t, createStore()(), history);

  for (const history of [undefined, {}]) {
    const variant = `${name}, history ${history ? 'on' : 'off'}`;

    test(`${variant}: a listener hears what is published in the tick it subscribed, in order`, async (t) => {
      const node = open(t, history);
      const listener = node.subscribe('a');
      await node.publish('a', ...range(1, 300));
      t.deepEqual(await listener.heard(300), range(1, 300));
      t.is(listener.head.offset, 0);
      t.true(node.broker.healthy);
    });

    test(`${variant}: a listener hears nothing from before its call, or from another topic`, async (t) => {
      const node = open(t, history);
      await node.listen('a');
      node.broker.unsubscribe('a');
      const before = node.publish('a', 'before');
      const listener = node.subscribe('a');
      await Promise.all([before, node.publish('b', 'other'), node.publish('a', 'after')]);
      t.deepEqual(await listener.heard(1), ['after']);
    });

    test(`${variant}: of three subscriptions in one tick, only the last hears on`, async (t) => {
      const node = open(t, history);
      const first = node.subscribe('a');
      node.broker.unsubscribe('a');
      const second = node.subscribe('a');
      node.broker.unsubscribe('a');
      const third = node.subscribe('a');
      await node.publish('a', 1, 2);
      t.deepEqual(await third.heard(2), [1, 2]);
      t.deepEqual([first.events, second.events, first.isLost, second.isLost], [[], [], false, false]);
    });
  }

  test(`${name}: a listener may publish and unsubscribe from inside a call`, async (t) => {
    const { broker, publish, listen } = open(t);
    const events: unknown[] = [];
    broker.subscribe('a', {
      start: () => void broker.publish('a', 1),
      event(event) {
        events.push(event);
        if (event === 1) void publish('a', 2, 3);
        else broker.unsubscribe('a');
      },
      lost: () => t.fail(),
    });
    await until(() => events.length >= 2);
    await listen('b');
    t.deepEqual(events, [1, 2]);
  });

  test(`${name}: values keep their types, live and replayed`, async (t) => {
    const node = open(t, {});
    const events = [
      undefined,
      null,
      { at: new Date(1_700_000_000_123), missing: undefined, list: [1.5, 'é😀', NaN, 2 ** 53] },
      [1n, -(2n ** 200n), 2n ** 64n],
      new Map<unknown, unknown>([[1, new Set(['x'])]]),
      { buffer: Buffer.from([0, 255]), bytes: new Uint8Array([1, 2]) },
    ];
    const listener = await node.listen('a');
    await node.publish('a', ...events);
    t.deepEqual(await listener.heard(events.length), events);
    t.deepEqual(await node.broker.read('a', listener.head.epoch, 0, events.length), events);
  });

  test(`${name}: any text names a topic of its own`, async (t) => {
    const node = open(t, {});
    const long = 'x'.repeat(5000);
    const topics = [
      '',
      '*',
      'a:b',
      'a%003ab',
      ':total',
      'users',
      '__proto__',
      '\0',
      '\0a',
      'a\0',
      'a',
      '{a}',
      '!probe',
      ' \r\n',
      '\ud800',
      '\ud801',
      long,
      `${long}y`,
    ];
    const listeners = topics.map(node.subscribe);
    await Promise.all(topics.map((topic, i) => node.publish(topic, i)));
    for (const [i, listener] of listeners.entries()) {
      t.deepEqual(await listener.heard(1), [i]);
      t.deepEqual(await node.broker.read(topics[i], listener.head.epoch, 0, 1), [i]);
    }
    t.is(new Set(listeners.flatMap(({ head }) => [head.epoch, head.key])).size, topics.length * 2);
  });

  test(`${name}: read gives the whole range or nothing`, async (t) => {
    const { broker, listen, publish } = open(t, { size: 600 });
    const { epoch } = (await listen('a')).head;
    await publish('a', ...range(1, 700));
    t.deepEqual(await broker.read('a', epoch, 100, 700), range(101, 700));
    t.deepEqual(await broker.read('a', epoch, 200, 202), [201, 202]);
    t.deepEqual(await broker.read('a', epoch, 700, 700), []);
    t.is(await broker.read('a', epoch, 99, 700), undefined);
    t.is(await broker.read('a', epoch, 699, 701), undefined);
    t.is(await broker.read('a', epoch, 701, 701), undefined);
    t.is(await broker.read('a', epoch, 700, 699), undefined);
    t.is(await broker.read('a', 'another', 699, 700), undefined);
    t.is(await broker.read('b', epoch, 0, 0), undefined);
  });

  test(`${name}: read with maxBytes gives an unbroken start of the range, and at least one event`, async (t) => {
    const { broker, listen, publish } = open(t, {});
    const { epoch } = (await listen('a')).head;
    const events = range(1, 9).map((n) => `${n}`.repeat(10_000));
    await publish('a', ...events);
    t.deepEqual(await broker.read('a', epoch, 0, 9, 1), [events[0]]);
    const page = (await broker.read('a', epoch, 2, 9, 25_000))!;
    t.true(page.length >= 1 && page.length <= 3, `${page.length} events`);
    t.deepEqual(page, events.slice(2, 2 + page.length));
  });

  test(`${name}: with history off, nothing can be read`, async (t) => {
    const { broker, listen, publish } = open(t);
    const { epoch } = (await listen('a')).head;
    await publish('a', 1);
    t.is(await broker.read('a', epoch, 0, 1), undefined);
  });

  test(`${name}: a topic keeps its epoch, key and events for a listener that comes back`, async (t) => {
    const { broker, listen, publish } = open(t, {});
    const { head } = await listen('a');
    broker.unsubscribe('a');
    await publish('a', 1, 2);
    t.deepEqual((await listen('a')).head, { ...head, offset: 2 });
    t.deepEqual(await broker.read('a', head.epoch, 0, 2), [1, 2]);
  });

  test(`${name}: events expire, but the head lasts while it has a listener`, async (t) => {
    const { broker, listen, publish } = open(t, { ttl: 300 });
    const listener = await listen('a');
    const { epoch } = listener.head;
    await publish('a', 1);
    await sleep(700);
    t.is(await broker.read('a', epoch, 0, 1), undefined);
    t.deepEqual(await broker.read('a', epoch, 1, 1), []);
    await publish('a', 2);
    t.deepEqual(await listener.heard(2), [1, 2]);

    broker.unsubscribe('a');
    await until(async () => (await broker.read('a', epoch, 2, 2)) === undefined);
    const { head } = await listen('a');
    t.not(head.epoch, epoch);
    t.not(head.key, listener.head.key);
    t.is(head.offset, 0);
  });

  if (hasExactByteCap) {
    test(`${name}: past maxBytes, the oldest events of all topics go first`, async (t) => {
      const { broker, listen, publish } = open(t, { maxBytes: 35_000 });
      const [a, b] = [(await listen('a')).head.epoch, (await listen('b')).head.epoch];
      const event = 'x'.repeat(10_000);
      await Promise.all(['b', 'a', 'b', 'a', 'a'].map((topic) => publish(topic, event)));
      t.is(await broker.read('b', b, 0, 2), undefined);
      t.is(await broker.read('a', a, 0, 3), undefined);
      t.deepEqual(await broker.read('b', b, 1, 2), [event]);
      t.deepEqual(await broker.read('a', a, 1, 3), [event, event]);
    });
  }

  test(`${name}: an event over maxBytes is delivered, and costs other topics nothing`, async (t) => {
    const { broker, listen, publish } = open(t, { maxBytes: 5000 });
    const [a, b] = [await listen('a'), await listen('b')];
    await publish('a', 1);
    await publish('b', 1, 'x'.repeat(10_000), 3);
    t.is((await b.heard(3)).length, 3);
    t.is(await broker.read('b', b.head.epoch, 0, 3), undefined);
    t.deepEqual(await broker.read('b', b.head.epoch, 2, 3), [3]);
    t.deepEqual(await broker.read('a', a.head.epoch, 0, 1), [1]);
  });

  test(`${name}: disconnectUser leaves the calling node alone`, async (t) => {
    const node = open(t);
    const listener = await node.listen('a');
    await node.broker.disconnectUser('ana');
    await node.publish('a', 1);
    await listener.heard(1);
    t.deepEqual(node.disconnected, []);
  });

  test(`${name}: close finishes publishes in flight, and refuses what comes later`, async (t) => {
    const { broker, listen } = open(t, {});
    const listener = await listen('a');
    const inFlight = broker.publish('a', 1);
    const heard = listener.events.length;
    await Promise.all([broker.close(), broker.close(), inFlight]);
    await t.throwsAsync(broker.publish('a', 2), { message: /closed/ });
    t.is(listener.events.length, heard);
    t.false(listener.isLost);
    t.false(broker.healthy);

    const late = new Recorder();
    broker.subscribe('b', late);
    t.true(late.isLost);
  });
}

function testSeveralNodes({ name, test, createStore }: BrokerUnderTest) {
  async function openNodes(t: ExecutionContext, ...histories: (Partial<HistoryLimits> | undefined)[]) {
    const createBroker = createStore();
    const nodes = histories.map((history) => openBroker(t, createBroker(), history));
    await until(() => nodes.every(({ broker }) => broker.healthy));
    return nodes;
  }

  for (const history of [undefined, {}]) {
    test(`${name}, history ${history ? 'on' : 'off'}: two nodes that publish at once hear one order`, async (t) => {
      const nodes = await openNodes(t, history, history);
      const [first, second] = await Promise.all(nodes.map((node) => node.listen('a')));
      t.deepEqual(first.head, second.head);
      await Promise.all([nodes[0].publish('a', ...range(1, 250)), nodes[1].publish('a', ...range(251, 500))]);
      const heard = (await first.heard(500)) as number[];
      t.deepEqual(await second.heard(500), heard);
      t.deepEqual([...heard.filter((n) => n <= 250), ...heard.filter((n) => n > 250)], range(1, 500));
    });
  }

  test(`${name}: a topic can be read on a node that never heard it, whoever published`, async (t) => {
    const [listening, publishing, reading] = await openNodes(t, {}, undefined, {});
    const { head } = await listening.listen('a');
    await publishing.publish('a', 1, 2, 3);
    t.deepEqual(await reading.broker.read('a', head.epoch, 1, 3), [2, 3]);
  });

  test(`${name}: with history, a listener hears what another node publishes just after its call`, async (t) => {
    const [listening, publishing] = await openNodes(t, {}, {});
    const listener = listening.subscribe('a');
    await publishing.publish('a', 1, 2);
    t.deepEqual(await listener.heard(2), [1, 2]);
  });

  test(`${name}: disconnectUser reaches each other node once, ahead of later events`, async (t) => {
    const [caller, ...others] = await openNodes(t, undefined, undefined, {});
    for (const node of others) (await node.listen('a')).event = () => node.disconnected.push('event');
    await caller.broker.disconnectUser('ana');
    await caller.publish('a', 1);
    await until(() => others.every((node) => node.disconnected.includes('event')));
    for (const node of others) t.deepEqual(node.disconnected, ['ana', 'event']);
  });

  test.serial(
    `${name}: past maxBytes, the topics that were left first are forgotten, unless a node listens`,
    async (t) => {
      const history = { maxBytes: 1024 * 1024 };
      const [node, other] = await openNodes(t, history, history);
      async function visit(topics: string[]) {
        const listeners = topics.map(node.subscribe);
        await until(() => listeners.every(({ head }) => head));
        for (const topic of topics) node.broker.unsubscribe(topic);
        return listeners.map(({ head }) => head.epoch);
      }
      const isKept = async (topic: string, epoch: string) =>
        (await node.broker.read(topic, epoch, 0, 0)) !== undefined;

      await other.listen('heard elsewhere');
      const [oldest, heardElsewhere, heardAgain] = await visit(['oldest', 'heard elsewhere', 'heard again']);
      await node.listen('heard again');
      for (const page of range(1, 6)) await visit(range(1, 500).map((n) => `${page}.${n}`));
      const [newest] = await visit(['newest']);
      await until(async () => !(await isKept('oldest', oldest)));
      t.true(await isKept('heard elsewhere', heardElsewhere));
      t.true(await isKept('heard again', heardAgain));
      t.true(await isKept('newest', newest));
    },
  );
}

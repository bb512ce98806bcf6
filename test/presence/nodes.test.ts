import test from 'ava';
import { range } from '../support/broker.js';
import { Network } from './network.js';

const ROOM = '__molinillo:presence:room';
const NODES = '__molinillo:presence-nodes';

/** Ann on the first node and Bob on the second. The third has no subscriber. */
async function twoMembers(options = {}) {
  const network = new Network(options);
  const [a, b, c] = [0, -3_600_000, 3_600_000].map((skew) => network.addNode({ skew }));
  const ann = a.enter('room', 'ann', { name: 'Ann' });
  await network.run(1000);
  const bob = b.enter('room', 'bob');
  await network.run(1000);
  return { network, a, b, c, ann, bob, members: a.list('room') };
}

test('a member goes when its grace ends, and not before', async (t) => {
  const { network, b, ann } = await twoMembers();
  ann.leave();
  await network.run(5000);
  t.like(b.list('room'), [{ key: 'bob' }, { key: 'ann', count: 0 }]);
  await network.run(150);
  t.deepEqual(b.keys('room'), ['bob']);
});

test('the end of an earlier grace does not cut a later one short', async (t) => {
  const { network, a, b, ann } = await twoMembers();
  ann.leave();
  await network.run(4500);
  // The second node's expiry is decided now, and reaches the broker after Ann has been back and left again.
  const { publish } = b;
  b.publish = (...args) =>
    new Promise((resolve) => network.at(network.time + 2000, () => resolve(publish.apply(b, args))));
  const again = a.enter('room', 'ann');
  a.enter('room');
  await network.run(1000);
  again.leave();
  await network.run(3000);
  t.deepEqual(a.keys('room'), ['bob', 'ann']);
});

test("a dead node's members go within nodeTimeout, whenever it dies", async (t) => {
  for (const delay of range(0, 5)) {
    const { network, a, b } = await twoMembers();
    await network.run(delay * 500);
    a.kill();
    await network.run(8500);
    t.deepEqual(b.keys('room'), ['bob', 'ann']);
    await network.run(6500);
    t.deepEqual(b.keys('room'), ['bob']);
  }
});

test('a node that was taken for dead brings its members back as they were', async (t) => {
  const { network, a, b, members } = await twoMembers();
  a.stall(20_000);
  await network.run(19_000);
  t.deepEqual(b.keys('room'), ['bob']);
  await network.run(2000, () => t.deepEqual(a.list('room'), members));
  t.deepEqual(b.list('room'), members);
});

test('an outage of a minute shows nobody leaving, although the nodes come back one by one', async (t) => {
  const { network, a, b, members } = await twoMembers();
  const check = () =>
    t.deepEqual(
      [a.keys('room'), b.keys('room')],
      [
        ['bob', 'ann'],
        ['bob', 'ann'],
      ],
    );
  for (const node of [a, b]) node.cut();
  await network.run(60_000);
  a.heal();
  await network.run(2000, check);
  b.heal();
  await network.run(20_000, check);
  t.deepEqual([a.list('room'), b.list('room')], [members, members]);
});

test('a join that failed, and was stored all the same, leaves no ghost', async (t) => {
  const { network, a, c } = await twoMembers({ grace: 0 });
  const watcher = c.enter('room');
  // Another topic keeps the node's heartbeats going.
  c.enter('other', 'di');
  await network.run(1000);
  c.publish = (topic, message) => {
    if (message.changes?.[0]?.op === 'join') network.append(topic, message);
    return Promise.reject(new Error('No answer.'));
  };
  const cy = c.enter('room', 'cy');
  watcher.leave();
  await network.run(1000);
  delete c.publish;
  await network.run(3000);
  t.is(cy.error.message, 'The broker cannot be reached.');
  t.true(network.messagesOf(ROOM).some(({ changes }) => changes?.[0]?.key === 'cy'));
  t.deepEqual([a.keys('room'), c.subscriptions.has(ROOM)], [['bob', 'ann'], false]);
});

test('a call whose answer is lost in a gap is made again', async (t) => {
  const { network, c } = await twoMembers();
  c.enter('room');
  await network.run(1000);
  const answers = [];
  void c.tracker.set('room', 'ann', '{"a":1}').then((answer) => answers.push(answer));
  await network.run(0);
  c.gap([ROOM]);
  await network.run(2000);
  t.deepEqual(answers, [true]);
});

test('a node with a longer nodeTimeout is judged by its own', async (t) => {
  const network = new Network({ nodeTimeout: 1000 });
  const [quick, slow] = [network.addNode(), network.addNode({ nodeTimeout: 20_000 })];
  quick.enter('room');
  await network.run(1000);
  slow.enter('room', 'ann');
  await network.run(30_000);
  t.false(JSON.stringify(network.log).includes('"drop"'));
});

test('a reload that lands on another node keeps a member that was alone', async (t) => {
  const network = new Network();
  const [a, b] = [network.addNode(), network.addNode({ skew: 999 })];
  const ann = a.enter('room', 'ann', { name: 'Ann' });
  await network.run(1000);
  const members = a.list('room');
  ann.leave();
  await network.run(4000);
  b.enter('room', 'ann');
  await network.run(10_000);
  t.deepEqual([b.list('room'), [...a.subscriptions.keys()]], [members, [NODES]]);
});

test('a closing node hands its members to nodes that have never heard of the topic', async (t) => {
  const network = new Network();
  const [a, b] = [network.addNode(), network.addNode()];
  for (const key of ['ann', 'bob']) a.enter('room', key, { key });
  await network.run(1000);
  const [ann, bob] = a.list('room');
  a.close();
  await network.run(500);
  // That node closes too before anybody is back.
  const c = network.addNode({ skew: 999 });
  await network.run(500);
  b.close();
  await network.run(1000);
  c.enter('room', 'ann');
  await network.run(1000, () => t.not(c.list('room')?.length ?? 2, 1));
  t.deepEqual(c.list('room'), [ann, { ...bob, count: 0 }]);
  await network.run(2500);
  t.deepEqual(c.list('room'), [ann]);
});

test('a node with no subscribers sets and reads, and then stops listening', async (t) => {
  const { network, a, c } = await twoMembers();
  t.deepEqual([...c.subscriptions.keys()], [NODES]);
  const calls = [
    c.tracker.set('room', 'ann', '{"a":1}'),
    c.tracker.set('room', 'cy', '{}'),
    c.tracker.members('room'),
  ];
  await network.run(2000);
  t.deepEqual(await Promise.all(calls), [true, false, a.list('room')]);
  t.deepEqual(
    [a.list('room')[1].state, [...c.subscriptions.keys()], c.bytes],
    [{ name: 'Ann', a: 1 }, [NODES], 0],
  );
});

test('a newcomer waits for a busy node if the topic looks occupied, and not if it was left vacant', async (t) => {
  const { network, a, b, c, ann, bob, members } = await twoMembers({ hasHistory: true });
  for (const node of [a, b]) node.stall(1000);
  const asked = c.tracker.members('room');
  await network.run(2000);
  t.deepEqual(await asked, members);

  for (const seat of [ann, bob]) seat.leave();
  await network.run(10_000);
  t.deepEqual(network.messagesOf(ROOM).at(-1).type, 'vacant');
  c.enter('room');
  await network.run(500);
  t.deepEqual(c.list('room'), []);
});

test('idle members cost one heartbeat for each node, and a crowd a few messages', async (t) => {
  const network = new Network();
  const nodes = range(1, 3).map(() => network.addNode());
  for (const n of range(1, 600)) nodes[n % 3].enter(`room ${n % 10}`, `user ${n}`);
  await network.run(2000);
  t.is(nodes[0].list('room 0').length, 60);
  t.true(network.log.length < 200, `${network.log.length} messages`);
  network.log = [];
  await network.run(30_000);
  t.deepEqual(
    network.log.map(({ message }) => message.type),
    Array(30).fill('heartbeat'),
  );
});

test('a node that has no memory left refuses calls until it has', async (t) => {
  const network = new Network({ maxBytes: 20_000, grace: 0 });
  const node = network.addNode();
  const seats = range(1, 2).map((n) => node.enter('room', `user ${n}`, { text: 'x'.repeat(3000) }));
  await network.run(1000);
  const message = /as this node has memory for/;
  t.throws(() => node.tracker.checkRoom(), { message });
  await t.throwsAsync(node.tracker.set('room', 'user 1', '{}'), { message });
  await t.throwsAsync(node.tracker.members('other'), { message });
  seats[0].leave();
  await network.run(1000);
  t.notThrows(() => node.tracker.checkRoom());
});

test('a call fails if the broker takes its message and never delivers it', async (t) => {
  const { network, a, members } = await twoMembers();
  a.publish = async () => {};
  const failed = t.throwsAsync(a.tracker.set('room', 'ann', '{"a":1}'), {
    message: 'The broker cannot be reached.',
  });
  await network.run(10_100);
  await failed;
  delete a.publish;
  await network.run(30_000);
  t.deepEqual(a.list('room'), members);
});

// Version 1 of the messages. Every later release must read these, and write them while such nodes may run beside it.
const FROM = '"version":1,"node":"old"';
const ANN = '"key":"ann","since":5,"state":"{\\"a\\":1}","revision":7';

test('the messages of version 1 are read', async (t) => {
  const network = new Network({ maxLatency: 1 });
  const node = network.addNode();
  async function hear(body, topic = ROOM) {
    network.append(topic, JSON.parse(`{${FROM},${body}}`));
    await network.run(10);
    return node
      .list('room')
      ?.map(({ key, state, count, since }) => `${key} ${JSON.stringify(state)} ${count} ${since}`);
  }
  const change = (text) => hear(`"type":"changes","id":1,"grace":5000,"later":"ignored","changes":[${text}]`);
  await network.run(10);
  await hear('"type":"heartbeat","interval":3000', NODES);
  node.enter('room');
  await network.run(10);
  const { id } = network.log.find(({ message }) => message.type === 'request').message;
  const snapshot = `"type":"snapshot","to":"node-0","id":${id},"revision":9,"isRestoring":false,"total":1`;
  const row = `{${ANN},"grace":0,"counts":[["old",2]],"leftAt":0}`;
  t.deepEqual(await hear(`${snapshot},"rows":[${row}]`), ['ann {"a":1} 2 5']);
  t.deepEqual(await change('{"op":"set","key":"ann","state":"{\\"b\\":2}"}'), ['ann {"a":1,"b":2} 2 5']);
  t.deepEqual(await change('{"op":"count","key":"ann","count":0}'), ['ann {"a":1,"b":2} 0 5']);
  t.deepEqual(await change('{"op":"expire","key":"ann","leftAt":10}'), ['ann {"a":1,"b":2} 0 5']);
  t.deepEqual(await change('{"op":"expire","key":"ann","leftAt":11}'), []);
  t.deepEqual(await change('{"op":"join","key":"bob","since":6,"state":"{}"}'), ['bob {} 1 6']);
  t.deepEqual(await change('{"op":"count","key":"bob","count":0,"revoked":true}'), []);
  t.deepEqual(await change('{"op":"join","key":"bob","since":8,"state":"{}"}'), ['bob {} 1 8']);
  t.deepEqual(await change('{"op":"drop","node":"old"}'), []);
  t.deepEqual(await change(`{"op":"restore",${ANN},"grace":99},{"op":"count","key":"ann","count":1}`), [
    'ann {"a":1} 1 5',
  ]);
  t.deepEqual(await change('{"op":"release"}'), ['ann {"a":1} 0 5']);
  const cy = '{"key":"cy","since":9,"state":"{}","revision":1,"grace":5000}';
  t.deepEqual(await hear(`"type":"handover","topic":"room","members":[${cy}]`, NODES), [
    'ann {"a":1} 0 5',
    'cy {} 0 9',
  ]);
  await hear('"type":"request","id":3,"remembers":false');
  t.like(network.log.at(-1).message, { type: 'snapshot', to: 'old', id: 3, total: 2 });
  await hear('"type":"reset","revision":2000000,"remembers":false');
  t.like(network.log.at(-1).message.changes, [
    { op: 'restore', key: 'ann' },
    { op: 'restore', key: 'cy' },
  ]);
  await hear('"type":"vacant"');
  t.is(node.unreadable, 0);
});

test('the messages of version 1 are written', async (t) => {
  const network = new Network({ maxLatency: 1 });
  const node = network.addNode();
  node.enter('room', 'ann', { a: 1 });
  await network.run(1000);
  node.close();
  await network.run(10);
  const from = '{"version":1,"node":"node-0"';
  const ann = '"key":"ann","since":1000000000000,"state":"{\\"a\\":1}"';
  t.deepEqual(
    network.log.map(
      ({ topic, message }) => `${topic} ${JSON.stringify(message).replace(/"id":\d+/, '"id":1')}`,
    ),
    [
      `${NODES} ${from},"type":"heartbeat","interval":3000}`,
      `${ROOM} ${from},"type":"request","id":1,"remembers":false}`,
      `${ROOM} ${from},"type":"reset","revision":1048576,"remembers":false}`,
      `${ROOM} ${from},"type":"changes","id":1,"grace":5000,"changes":[{"op":"join",${ann}}]}`,
      `${ROOM} ${from},"type":"changes","id":1,"grace":5000,"changes":[{"op":"release"}]}`,
      `${NODES} ${from},"type":"handover","topic":"room","members":[{${ann},"revision":1048577,"grace":5000}]}`,
    ],
  );
});

test('a message that cannot be read is skipped whole', async (t) => {
  const { network, a, members } = await twoMembers();
  const join = { op: 'join', key: 'cy', since: 1, state: '{}' };
  const good = { version: 1, node: 'other', type: 'changes', id: 1, grace: 0, changes: [join] };
  const bad = [
    null,
    { ...good, version: 2 },
    { ...good, type: 'constructor' },
    { ...good, changes: [join, { op: 'teleport' }] },
    { ...good, changes: [{ ...join, state: '[' }] },
  ];
  for (const message of bad) network.append(ROOM, message);
  await network.run(100);
  t.deepEqual([a.list('room'), a.unreadable], [members, bad.length]);
});

import test from 'ava';
import { range } from '../support/broker.js';
import { codeOf, start } from './fixture.js';

test('sockets, MessagePack, SSE and multipart share one execution of each event', async (t) => {
  const rig = await start(t, { history: true });
  const selection = 'shared { n text }';
  const sockets = [await rig.join('ann', selection), await rig.join('bob', selection, { msgpack: true })];
  const accepts = ['text/event-stream', 'multipart/mixed', 'multipart/mixed; subscriptionSpec="1.0"'];
  const streams = await Promise.all(
    accepts.map((accept) => rig.stream(selection, { accept, authorization: 'cy' })),
  );
  const notes = range(1, 12).map((n) => ({ n, text: `é"${n}` }));
  await rig.publish(...notes);
  for (const socket of sockets) t.deepEqual(await socket.notes(12), notes);
  for (const stream of streams) {
    await stream.has(JSON.stringify({ data: { note: notes[11] } }));
    t.deepEqual(stream.numbers(), range(1, 12));
  }
  t.is(rig.executions(), 12);
  t.is(rig.server.stats().deliveries, 60);
  t.deepEqual(rig.logs, []);
});

test('each subscriber is admitted alone, and only the id differs on the wire', async (t) => {
  const calls = [];
  const rig = await start(t, {
    socketInterceptors: [{ onRequest: (_, { user }) => void calls.push(`request ${user.id}`) }],
    source: (pubsub, topic, { user }) => (calls.push(`subscribe ${user.id}`), pubsub.subscribe(topic)),
  });
  const ann = await rig.join('ann:admin', 'staff { n }');
  const bob = await rig.join('bob:admin', 'staff { n }');
  t.is(codeOf(await (await rig.open('eve', 'staff { n }')).next()), 'AUTH_NOT_AUTHORIZED');
  t.deepEqual(calls, ['request ann', 'subscribe ann', 'request bob', 'subscribe bob', 'request eve']);

  bob.subscribe('"two"', 'subscription  { note: staff { n } }');
  await rig.live(3);
  await rig.publish(1);
  const messages = [await ann.next(), ...(await bob.take(2))];
  t.deepEqual(
    messages,
    ['1', '1', '"two"'].map((id) => ({ id, type: 'next', payload: { data: { note: { n: 1 } } } })),
  );
  t.is(rig.executions(), 1);
});

for (const order of [
  ['ann:admin', 'bob', undefined],
  [undefined, 'bob', 'ann:admin'],
]) {
  test(`an admin, a member and a guest never share bytes, led by ${order[0] ?? 'a guest'}`, async (t) => {
    const rig = await start(t);
    const expected = {
      'ann:admin': [{ secret: 's', members: 'm' }, undefined],
      bob: [{ secret: null, members: 'm' }, 'AUTH_NOT_AUTHORIZED'],
      undefined: [{ secret: null, members: null }, 'AUTH_NOT_AUTHENTICATED'],
    };
    const viewers = [];
    for (const token of [...order, ...order])
      viewers.push([token, await rig.join(token, 'shared { secret members }')]);
    // Enough events for the plan to be compiled on the way.
    await rig.publish(...Array(10).fill({ secret: 's', members: 'm' }));
    for (const [token, socket] of viewers) {
      const results = (await socket.take(10)).map((message) => [message.payload.data.note, codeOf(message)]);
      t.deepEqual(results, Array(10).fill(expected[token]));
    }
    t.is(rig.executions(), 30);
  });
}

test('roles that the operation never checks do not split a group', async (t) => {
  const rig = await start(t);
  const sockets = [await rig.join('ann:admin', 'shared { n }'), await rig.join('bob:editor', 'shared { n }')];
  await rig.publish(1);
  for (const socket of sockets) t.deepEqual(await socket.numbers(1), [1]);
  t.is(rig.executions(), 1);
});

test('other variables, another selection or another topic make another group', async (t) => {
  const rig = await start(t, { probe: (_, __, input) => JSON.stringify(input) ?? 'absent' });
  const inputs = [undefined, null, 1, '1', [1], { a: 1 }, { a: 1 }];
  const sockets = [];
  for (const input of inputs) {
    sockets.push(
      await rig.join('ann', 'shared { probe(input: $input) }', {
        declare: '($input: Json)',
        variables: { input },
      }),
    );
  }
  const narrow = await rig.join('ann', 'shared { n }');
  const elsewhere = await rig.join('ann', 'shared(topic: "u") { n }');
  await rig.publish(1);
  for (const [i, socket] of sockets.entries()) {
    t.deepEqual(await socket.notes(1), [{ probe: JSON.stringify(inputs[i]) ?? 'absent' }]);
  }
  t.deepEqual(await narrow.notes(1), [{ n: 1 }]);
  t.deepEqual(await elsewhere.drain(), []);
  t.is(rig.executions(), 7);
});

test('variables that JSON cannot tell apart are never shared', async (t) => {
  const rig = await start(t, {
    socketInterceptors: [
      { onRequest: (_, { variables, user }) => void (variables.input = new Set([user.id])) },
    ],
    probe: (_, __, input) => [...input][0],
  });
  const args = ['shared { probe(input: $input) }', { declare: '($input: Json)', variables: {} }];
  const [ann, bob] = [await rig.join('ann', ...args), await rig.join('bob', ...args)];
  await rig.publish(1);
  t.deepEqual([await ann.notes(1), await bob.notes(1)], [[{ probe: 'ann' }], [{ probe: 'bob' }]]);
});

test('a group has one services object', async (t) => {
  const tenants = { a: { name: 'a' }, b: { name: 'b' } };
  const rig = await start(t, {
    socketInterceptors: [{ onRequest: (_, request) => request.setServices(tenants[request.user.id[0]]) }],
    probe: ({ services }) => services.name,
  });
  const sockets = [];
  for (const token of ['ann', 'bob', 'abe', 'bea']) sockets.push(await rig.join(token, 'shared { probe }'));
  await rig.publish(1);
  for (const [i, socket] of sockets.entries()) t.deepEqual(await socket.notes(1), [{ probe: 'abab'[i] }]);
  t.is(rig.executions(), 2);
  t.deepEqual(rig.logs, []);
});

test('neither a field without @shared nor a foreign iterable joins a group', async (t) => {
  const rig = await start(t, {
    source: (pubsub, topic, { user }) =>
      user.id === 'own' ? pubsub.subscribe(topic) : tagged(pubsub.subscribe(topic), user.id),
  });
  async function* tagged(source, text) {
    for await (const event of source) yield { ...event, text };
  }
  const viewers = [
    ['own', 'plain'],
    ['own', 'plain'],
    ['own', 'shared'],
    ['ann', 'shared'],
    ['bob', 'shared'],
  ];
  const sockets = [];
  for (const [token, field] of viewers) sockets.push(await rig.join(token, `${field} { text }`));
  await rig.publish({ text: 'own' });
  for (const [i, socket] of sockets.entries()) t.deepEqual(await socket.notes(1), [{ text: viewers[i][0] }]);
  t.is(rig.executions(), 5);
});

test("filters and the root field's policy run for each subscriber, and the rest is shared", async (t) => {
  const rig = await start(t, {
    filter: async ({ hiddenFrom }, { user }) => hiddenFrom !== user.id,
    ask: async ({ user, parent }) => parent?.deniedTo !== user.id,
  });
  const sockets = [];
  for (const token of ['ann', 'bob', 'cy']) sockets.push(await rig.join(token, 'asked { n }'));
  const [ann, bob, cy] = sockets;
  await rig.publish({ n: 1, hiddenFrom: 'ann' }, { n: 2, deniedTo: 'ann' }, { n: 3, deniedTo: 'cy' }, 4);
  const outcomes = async (socket, count) =>
    (await socket.take(count)).map((message) => codeOf(message) ?? message.payload.data.note.n);
  t.deepEqual(await outcomes(ann, 3), ['AUTH_NOT_AUTHORIZED', 3, 4]);
  t.deepEqual(await outcomes(bob, 4), [1, 2, 3, 4]);
  t.deepEqual(await outcomes(cy, 4), [1, 2, 'AUTH_NOT_AUTHORIZED', 4]);
  t.is(rig.executions(), 4);
  t.deepEqual(rig.logs, []);
});

test('a VALIDATION policy that stops allowing ends that subscriber alone', async (t) => {
  const banned = new Set();
  const rig = await start(t, { ask: ({ user }) => !banned.has(user.id) });
  const [ann, bob] = [
    await rig.join('ann', 'shared { n whole }'),
    await rig.join('bob', 'shared { n whole }'),
  ];
  banned.add('bob');
  await rig.publish(1);
  t.deepEqual(await ann.numbers(1), [1]);
  const message = await bob.next();
  t.deepEqual([message.type, codeOf(message)], ['error', 'AUTH_NOT_AUTHORIZED']);
});

test('onResult gets a copy of its own, and its extensions stand beside the cursor', async (t) => {
  const onResult = ({ user }, _, result) => {
    result.data.note.text += ` for ${user.id}`;
    result.extensions = { by: user.id };
  };
  const rig = await start(t, { history: true, socketInterceptors: [{ onResult }] });
  const ann = await rig.join('ann', 'shared { text }');
  const bob = await rig.join('bob', 'shared { text }', { resume: true, msgpack: true });
  const stream = await rig.stream('shared { text }', { authorization: 'cy' });
  await rig.publish({ text: 'hi' });
  t.deepEqual((await ann.next()).payload, {
    data: { note: { text: 'hi for ann' } },
    extensions: { by: 'ann' },
  });
  const [, { payload }] = await bob.take(2);
  t.is(payload.data.note.text, 'hi for bob');
  t.deepEqual(Object.keys(payload.extensions), ['by', 'cursor']);
  await stream.has('{"data":{"note":{"text":"hi"}}}');
  t.is(rig.executions(), 1);
});

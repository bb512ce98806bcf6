import SchemaBuilder from '@pothos/core';
import SmartSubscriptions from '@pothos/plugin-smart-subscriptions';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { serve, stockClient } from '../support/server.js';
import { connect } from '../support/socket.js';
import { codeOf, start } from './fixture.js';

const refuse = () => {
  throw new GraphQLError('No such room.');
};

test('an error of `subscribe` is an `error` message by default', async (t) => {
  const socket = await (await start(t, { source: refuse })).open('ann', 'plain { n }');
  t.like(await socket.next(), { type: 'error', payload: [{ message: 'No such room.' }] });
});

test("with subscribeErrors: 'result' it is a result and then `complete`, and other failures stay errors", async (t) => {
  const rig = await start(t, { source: refuse, subscribeErrors: 'result' });
  const client = stockClient(t, rig.wsUrl);
  const results = [];
  for await (const result of client.iterate({ query: 'subscription { plain { n } }' })) results.push(result);
  t.like(results, { length: 1, 0: { errors: [{ message: 'No such room.', path: ['plain'] }] } });
  t.is((await (await rig.open('ann', 'unknown')).next()).type, 'error');
});

test('`resolve` sees what `subscribe` put on the context, and the rest of the context is new', async (t) => {
  const key = Symbol('key');
  let contexts = 0;
  const rig = await start(t, {
    context: () => ({ number: ++contexts }),
    source: (pubsub, topic, context) => (
      Object.assign(context, { room: topic, [key]: '!' }),
      pubsub.subscribe(topic)
    ),
    probe: (context) => `${context.room}${context[key]} ${context.number}`,
  });
  const socket = await rig.join('ann', 'plain { probe }');
  await rig.publish(1, 2);
  t.deepEqual(await socket.notes(2), [{ probe: 't! 2' }, { probe: 't! 3' }]);
});

test('it sees what a generator puts there between its events', async (t) => {
  const rig = await start(t, {
    async *source(_, __, context) {
      for (context.round of ['first', 'second']) yield { n: 0 };
    },
    probe: ({ round }) => round,
  });
  const socket = await rig.open('ann', 'plain { probe }');
  t.deepEqual(await socket.notes(2), [{ probe: 'first' }, { probe: 'second' }]);
});

test('under @shared each member sees its own, and a result that does not read it stays shared', async (t) => {
  const rig = await start(t, {
    source(pubsub, topic, context) {
      if (context.user.id !== 'cy') context.viewer = context.user.id;
      return pubsub.subscribe(topic);
    },
    probe: (context, { n }) => (n === 1 ? 'same' : (context.viewer ?? 'none')),
  });
  const sockets = [];
  for (const name of ['cy', 'ann', 'bob']) sockets.push(await rig.join(name, 'shared { probe }'));
  await rig.publish(1);
  for (const socket of sockets) await socket.next();
  t.is(rig.executions(), 2);
  await rig.publish(2);
  const notes = await Promise.all(sockets.map((socket) => socket.notes(1)));
  t.deepEqual(notes.flat(), [{ probe: 'none' }, { probe: 'ann' }, { probe: 'bob' }]);
});

test("Pothos' smart subscriptions follow the objects in their result", async (t) => {
  const listeners = new Map();
  const poll = { votes: 0 };
  const builder = new SchemaBuilder({
    plugins: [SmartSubscriptions],
    smartSubscriptions: {
      debounceDelay: null,
      subscribe: (name, _, listener) => void listeners.set(name, listener),
      unsubscribe: (name) => void listeners.delete(name),
    },
  });
  const Poll = builder.objectRef('Poll').implement({
    subscribe: (subscriptions) => subscriptions.register('poll/1'),
    fields: (field) => ({ votes: field.exposeInt('votes') }),
  });
  builder.queryType({
    fields: (field) => ({ poll: field.field({ type: Poll, smartSubscription: true, resolve: () => poll }) }),
  });
  builder.subscriptionType({});
  const socket = await connect(t, (await serve(t, { schema: builder.toSchema() })).wsUrl);
  socket.subscribe('1', 'subscription { poll { votes } }');
  t.deepEqual((await socket.next()).payload, { data: { poll: { votes: 0 } } });
  poll.votes++;
  listeners.get('poll/1')(null, {});
  t.deepEqual((await socket.next()).payload, { data: { poll: { votes: 1 } } });
});

for (const field of ['asked', 'plain']) {
  test(`a policy that throws for one event fails that event as an internal error (${field})`, async (t) => {
    const rig = await start(t, {
      typeDefs: `type Query { ok: Boolean } type Note { n: Int, probe: String } type Subscription {
        plain(topic: String = "t"): Note @authorize(policy: "Ask"), shared: Note, staff: Note
        asked(topic: String = "t"): Note @shared @authorize(policy: "Ask") }`,
      ask: async ({ parent }) => parent?.n !== 1 || Promise.reject(new Error('No database.')),
    });
    const socket = await rig.join('ann', `${field} { n }`);
    await rig.publish(1, 2);
    t.is(codeOf(await socket.next()), 'INTERNAL_SERVER_ERROR');
    t.deepEqual(await socket.numbers(1), [2]);
  });
}

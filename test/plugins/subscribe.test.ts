import test from 'ava';
import { GraphQLError, parse } from 'graphql';
import { gate, until } from '../support/server.js';
import { denied, start } from './fixture.js';

const SAID = 'subscription { said }';
const resume = { extensions: { resume: true } };

/** A plugin that returns `transform(results, context)`. */
const wrapping = (transform) => ({
  subscribe: async ({ contextValue }, next) => transform(await next(), contextValue),
});

async function* shout(results) {
  for await (const { data } of results) yield { data: { said: data.said.toUpperCase() } };
}

async function openAll({ open, server }, query, tokens, rest = {}) {
  const sockets = await Promise.all(tokens.map((token) => open(query, token, rest)));
  await until(() => server.stats().subscriptions === tokens.length);
  return sockets;
}

for (const [name, transform, expected] of [
  ['returns what next gave', (results) => results, ['one', 'two']],
  ['maps the results', shout, ['ONE', 'TWO']],
]) {
  test(`a plugin that ${name} keeps sharing and resume`, async (t) => {
    const app = await start(t, [wrapping(transform)]);
    const [ann, bob] = await openAll(app, SAID, ['ann', 'bob'], resume);
    await Promise.all([ann.next(), bob.next()]);
    await app.pubsub.publish('room:a', 'one');
    const { payload } = await ann.next();
    t.deepEqual([payload.data.said, (await bob.data()).said], [expected[0], expected[0]]);
    t.is(app.calls.filter((call) => call === 'said').length, 1);

    ann.ws.terminate();
    await app.pubsub.publish('room:a', 'two');
    const again = await app.open(SAID, 'ann', { extensions: { resume: payload.extensions.cursor } });
    t.is(((await again.data()) ?? (await again.data())).said, expected[1]);
  });
}

test('a result that a plugin changes in place reaches no other member', async (t) => {
  async function* sign(results, { user }) {
    for await (const result of results) {
      result.data.said += ` ${user.id}`;
      yield result;
    }
  }
  const app = await start(t, [wrapping(sign)]);
  const [ann, bob] = await openAll(app, SAID, ['ann', 'bob']);
  await app.pubsub.publish('room:a', 'hi');
  t.deepEqual([await ann.data(), await bob.data()], [{ said: 'hi ann' }, { said: 'hi bob' }]);
});

test('a plugin may drop results, add results, and see the end', async (t) => {
  async function* edit(results) {
    yield { data: { counted: 0 } };
    for await (const result of results) if (result.data.counted % 2 === 0) yield* [result, result];
    yield { data: { counted: -1 } };
  }
  const { open } = await start(t, [wrapping(edit)]);
  const messages = await (await open('subscription { counted(to: 5) }')).take(7);
  t.deepEqual(
    messages.map(({ type, payload }) => payload?.data.counted ?? type),
    [0, 2, 2, 4, 4, -1, 'complete'],
  );
});

test("a plugin's iterator ends the subscription, and is ended with it", async (t) => {
  const ended = [];
  async function* first(results, { user }) {
    try {
      for await (const result of results) return yield result;
    } finally {
      ended.push(user.id);
    }
  }
  const app = await start(t, [wrapping(first)]);
  const [ann, bob] = await openAll(app, SAID, ['ann', 'bob']);
  bob.ws.terminate();
  await until(() => ended.length === 1);
  await app.pubsub.publish('room:a', 'hi');
  t.like(await ann.take(2), [{ type: 'next' }, { type: 'complete' }]);
  t.deepEqual([ended, app.server.stats().subscriptions], [['bob', 'ann'], 0]);
});

test("a plugin sees its source's error, which is masked unless it gives another", async (t) => {
  async function* explain(results, { user }) {
    try {
      yield* results;
    } catch (error) {
      throw user.id === 'ann' ? new GraphQLError(`Seen: ${error.message}`) : error;
    }
  }
  const { open } = await start(t, [wrapping(explain)]);
  for (const [user, message] of [
    ['ann', 'Seen: The source broke.'],
    ['bob', 'Unexpected error.'],
  ]) {
    const socket = await open('subscription { counted(to: 1, fails: true) }', user);
    t.like(await socket.take(2), [{ type: 'next' }, { type: 'error', payload: [{ message }] }]);
  }
});

test('a live field with @perViewer and patches stays live behind a plugin, which sees all of it', async (t) => {
  async function* hide(results) {
    for await (const { data } of results) yield { data: { note: { ...data.note, mine: data.note.mine[0] } } };
  }
  const app = await start(t, [wrapping(hide)]);
  const rest = { extensions: { patches: true } };
  const [ann, bob] = await openAll(app, 'subscription { note { text mine } }', ['ann', 'bob'], rest);
  t.deepEqual((await ann.next()).payload, { data: { note: { text: 'first', mine: 'a' } }, revision: 1 });
  await bob.next();
  await app.edit('second');
  t.deepEqual(await bob.data(), { note: { text: 'second', mine: 'b' } });
});

test('events inherit what a plugin puts on the context, and a group does not share it', async (t) => {
  const plugin = {
    subscribe: (args, next) =>
      next({ ...args, contextValue: { ...args.contextValue, nickname: `~${args.contextValue.user.id}` } }),
  };
  const app = await start(t, [plugin]);
  const [ann, bob] = await openAll(app, 'subscription { tagged }', ['ann', 'bob']);
  await app.pubsub.publish('room:a', 'hi');
  t.deepEqual([await ann.data(), await bob.data()], [{ tagged: '~ann' }, { tagged: '~bob' }]);
});

test('subscribers whose documents or variables a plugin has changed are in other groups', async (t) => {
  const changes = {
    bob: { variableValues: { all: false } },
    cy: { document: parse('subscription { note { id } }') },
  };
  const plugin = { subscribe: (args, next) => next({ ...args, ...changes[args.contextValue.user.id] }) };
  const app = await start(t, [plugin]);
  const query = 'subscription ($all: Boolean = true) { note { __typename text @include(if: $all) } }';
  const sockets = await openAll(app, query, ['ann', 'bob', 'cy']);
  t.deepEqual(await Promise.all(sockets.map(async ({ data }) => (await data()).note)), [
    { __typename: 'Note', text: 'first' },
    { __typename: 'Note' },
    { id: '1' },
  ]);
});

test('@authorize holds inside next, which gives the denial as a result', async (t) => {
  const seen = [];
  const plugin = wrapping((result) => {
    seen.push(result.errors[0].extensions.code);
    return result;
  });
  const { open, calls } = await start(t, [plugin]);
  const message = await (await open('subscription { adminOnly }')).next();
  t.like(message, { type: 'error', payload: [{ path: ['adminOnly'] }] });
  t.deepEqual([seen, calls], [['AUTH_NOT_AUTHORIZED'], []]);
});

test('a plugin may answer without next, with a result or a stream', async (t) => {
  async function* stream() {
    yield { data: { said: 'streamed' } };
  }
  const answers = [{ data: { said: 'once' } }, stream()];
  const { open, calls } = await start(t, [{ subscribe: () => answers.shift() }]);
  for (const said of ['once', 'streamed'])
    t.like(await (await open(SAID)).take(2), [{ payload: { data: { said } } }, { type: 'complete' }]);
  t.deepEqual(calls, []);
});

test('a source is returned if the plugin refuses after next, or the client leaves meanwhile', async (t) => {
  let returned = 0;
  const source = {
    [Symbol.asyncIterator]: () => source,
    next: () => new Promise(() => {}),
    return: async () => void returned++,
  };
  const held = gate();
  const plugin = wrapping(async (results, { user }) =>
    user.id === 'ann' ? { errors: [denied()] } : held.wait().then(() => results),
  );
  const { open, server } = await start(t, [plugin], {
    resolvers: { Subscription: { said: { subscribe: () => source } } },
  });
  t.like(await (await open(SAID, 'ann')).next(), { type: 'error' });
  t.is(returned, 1);
  const bob = await open(SAID, 'bob');
  await held.reached;
  bob.ws.terminate();
  await until(() => server.stats().operations === 0);
  held.release();
  await until(() => returned === 2);
});

test("the hook is asked again when the user's rights change", async (t) => {
  let session;
  const plugin = {
    async subscribe({ contextValue }, next) {
      session = contextValue.session;
      if (contextValue.user.roles.includes('banned')) throw denied();
      return contextValue.user.roles.includes('loud') ? shout(await next()) : next();
    },
  };
  const app = await start(t, [plugin]);
  const [socket] = await openAll(app, SAID, ['ann']);
  for (const [roles, said] of [
    [['loud'], 'HI'],
    [['loud', 'other'], 'HI'],
    [[], 'hi'],
  ]) {
    session.setUser({ id: 'ann', roles, claims: {} });
    await app.pubsub.publish('room:a', 'hi');
    t.deepEqual(await socket.data(), { said });
  }
  session.setUser({ id: 'ann', roles: ['banned'], claims: {} });
  await app.pubsub.publish('room:a', 'hi');
  t.like(await socket.next(), { type: 'error', payload: [{ message: 'Not for you.' }] });
});

import { AsyncLocalStorage } from 'node:async_hooks';
import SchemaBuilder from '@pothos/core';
import Directives from '@pothos/plugin-directives';
import test from 'ava';
import DataLoader from 'dataloader';
import { createPubSub } from '../../lib/index.js';
import { codeOf } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { gate, post, serve, until } from '../support/server.js';
import { authenticate } from './fixture.js';
import { openViewer } from './viewers.js';

const LIVE = 'query @live { issues { id title mine } }';
const EVENT = 'subscription { issues { id title mine } }';

async function start(t, { count = 3, mine, title, ...options } = {}) {
  const pubsub = createPubSub();
  const db = {
    issues: range(1, count).map((id) => ({ id, title: `Issue ${id}`, labels: ['bug'], at: new Date(0) })),
    stars: new Set(),
  };
  const calls = { issues: 0, mine: [] };
  const issues = () => (calls.issues++, structuredClone(db.issues));
  const star = (id, user) => (
    db.stars.add(`${user} ${id}`),
    pubsub.invalidate(`Star:user=${user}`).then(() => true)
  );
  const served = await serve(t, {
    typeDefs: `
      scalar Any
      type Issue { id: ID!, title: String!, mine: Any @perViewer }
      type Query { issues: [Issue!]! @shared, me: ID @perViewer }
      type Mutation { star(id: ID!): Boolean }
      type Subscription { issues: [Issue!]! @shared }`,
    resolvers: {
      Query: { issues, me: (_, __, { user }) => user.id },
      Mutation: { star: (_, { id }, { user }) => star(id, user.id) },
      Subscription: { issues: { subscribe: () => pubsub.subscribe('t'), resolve: issues } },
      Issue: {
        ...(title && { title }),
        mine(issue, _, context) {
          calls.mine.push(`${context.user.id} ${issue.id}`);
          context.dependsOn(`Star:user=${context.user.id}`);
          return mine ? mine(issue, context) : db.stars.has(`${context.user.id} ${issue.id}`);
        },
      },
    },
    authenticate,
    pubsub,
    live: { throttle: 0 },
    ...options,
  });
  /** Viewers that are live. For an event, one has been published too. */
  async function open(query, tokens = ['ann', 'bob'], patches = true) {
    const viewers = [];
    for (const token of tokens) viewers.push(await openViewer(t, served.wsUrl, token, query, { patches }));
    await until(
      () =>
        served.server.stats().subscriptions + viewers.filter(({ error }) => error).length >= tokens.length,
    );
    await pubsub.publish('t', null);
    return viewers;
  }
  return { ...served, pubsub, db, calls, star, open };
}

const received = (viewers, count) => until(() => viewers.every(({ messages }) => messages.length >= count));
const minesOf = ({ result }) => result.data.issues.map(({ mine }) => mine);

test('one changed title resolves the field once for each viewer, and is a patch of one operation', async (t) => {
  const rig = await start(t, { count: 2000 });
  const viewers = await rig.open(LIVE);
  await received(viewers, 1);
  for (const revision of range(2, 12)) {
    rig.calls.mine.length = 0;
    rig.db.issues[41].title = `Mended ${revision}`;
    await rig.pubsub.invalidate('Issue:42');
    await received(viewers, revision);
    t.deepEqual(rig.calls.mine, ['ann 42', 'bob 42']);
    t.deepEqual(viewers[1].messages.at(-1), {
      patch: [{ op: 'replace', path: '/issues/41/title', value: `Mended ${revision}` }],
      revision,
    });
  }
  t.deepEqual([rig.calls.issues, rig.logs], [12, []]);
});

test('a value is resolved again if its parent is new, has no key, has changed, or was invalidated', async (t) => {
  const rig = await start(t, { count: 5 });
  const viewers = await rig.open('query @live { issues { title mine } }', ['ann']);
  await received(viewers, 1);
  rig.calls.mine.length = 0;
  rig.db.issues[1].labels.push('new');
  rig.db.issues.reverse().push({ id: 9, title: 'New' }, { title: 'No key' });
  await rig.pubsub.invalidate('Issue:4');
  await received(viewers, 2);
  t.deepEqual(rig.calls.mine.splice(0), ['ann 4', 'ann 2', 'ann 9', 'ann undefined']);
  await rig.pubsub.invalidate('Query.issues');
  await until(() => rig.calls.mine.length > 0);
  t.deepEqual([rig.calls.mine, (await viewers[0].socket.drain()).length], [['ann undefined'], 2]);
});

for (const patches of [true, false]) {
  test(`one viewer's star causes no shared execution, and no message to another (patches: ${patches})`, async (t) => {
    const rig = await start(t, { count: 20 });
    const [ann, bob] = await rig.open(LIVE, ['ann', 'bob'], patches);
    await received([ann, bob], 1);
    await rig.star(2, 'ann');
    await received([ann], 2);
    ann.socket.subscribe('write', 'mutation { star(id: 3) }');
    await until(() => minesOf(ann)[2]);
    t.deepEqual(minesOf(ann).slice(0, 4), [false, true, true, false]);
    await bob.socket.drain();
    t.deepEqual([rig.calls.issues, bob.messages.length], [1, 1]);
  });
}

test('`poll` resolves the kept values again, since nobody says what has changed', async (t) => {
  const rig = await start(t, { live: { throttle: 0, poll: 20 } });
  const [ann] = await rig.open(LIVE, ['ann']);
  await received([ann], 1);
  rig.db.stars.add('ann 1');
  await t.notThrowsAsync(until(() => minesOf(ann)[0]));
});

test('a value that failed unexpectedly is tried again, for its member alone', async (t) => {
  let isDown = true;
  const rig = await start(t, {
    mine: (_, { user }) => (isDown && user.id === 'ann' ? new Error('No.') : user.id),
  });
  const [ann, bob] = await rig.open(LIVE);
  await received([ann, bob], 1);
  t.is(codeOf({ payload: ann.result }), 'INTERNAL_SERVER_ERROR');
  isDown = false;
  await until(() => !ann.result.errors);
  t.deepEqual([minesOf(ann), rig.calls.issues, bob.messages.length], [['ann', 'ann', 'ann'], 1, 1]);
});

test('a root field beside shared ones may be @perViewer', async (t) => {
  const rig = await start(t);
  const viewers = await rig.open('query @live { me issues { id } }');
  await received(viewers, 1);
  t.deepEqual([viewers.map(({ result }) => result.data.me), rig.calls.issues], [['ann', 'bob'], 1]);
});

test('a change inside a large value is a small patch', async (t) => {
  const list = range(1, 100).map((n) => `Item ${n}`);
  const rig = await start(t, { count: 1, mine: () => list });
  const [ann] = await rig.open(LIVE, ['ann']);
  await received([ann], 1);
  list.unshift('First');
  await rig.star(1, 'ann');
  await received([ann], 2);
  t.deepEqual(ann.messages[1].patch, [{ op: 'add', path: '/issues/0/mine/0', value: 'First' }]);
});

const NOTES = {
  'writes on the shared parent': (issue, { user }) => (issue.note ??= user.id),
  'writes there after an await': async (issue, { user }) => (await null, (issue.note ??= user.id)),
  'keeps its context there, under a symbol': (issue, context) =>
    (issue[Symbol.for('context')] ??= context).user.id,
};

for (const query of [LIVE, EVENT]) {
  const kind = query.split(' ')[0];

  for (const [name, mine] of Object.entries(NOTES)) {
    test(`a resolver that ${name} leaks nothing (${kind})`, async (t) => {
      const rig = await start(t, { mine });
      const viewers = await rig.open(query, ['ann', 'bob', 'cy']);
      await received(viewers, 1);
      for (const viewer of viewers) t.deepEqual(minesOf(viewer), Array(3).fill(viewer.token));
      t.like(rig.logs, [{ level: 'warn', read: 'a write to the parent of Issue.mine' }]);
    });
  }

  test(`a resolver that throws, or never answers, holds up no other member (${kind})`, async (t) => {
    const behaviours = {
      ann: () => gate().wait(),
      bob: () => Promise.reject(new Error('No.')),
      cy: () => 'cy',
    };
    const rig = await start(t, { mine: (_, { user }) => behaviours[user.id]() });
    const [ann, bob, cy] = await rig.open(query, ['ann', 'bob', 'cy']);
    await received([bob, cy], 1);
    rig.db.issues[0].title = 'Mended';
    await Promise.all([rig.pubsub.invalidate('Issue:1'), rig.pubsub.publish('t', null)]);
    await received([cy], 2);
    t.deepEqual(
      [ann.messages, minesOf(bob), minesOf(cy), cy.result.errors],
      [[], [null, null, null], ['cy', 'cy', 'cy'], undefined],
    );
    t.is(rig.calls.issues, 2);
  });

  test(`each member has its own context, aroundExecution and DataLoader batch (${kind})`, async (t) => {
    const storage = new AsyncLocalStorage();
    const batches = [];
    const rig = await start(t, {
      aroundExecution: ({ shared, base }, run) => storage.run(shared ? 'nobody' : base.user.id, run),
      context: () => ({
        loader: new DataLoader(async (ids) => (batches.push(ids.join()), ids.map(() => storage.getStore()))),
      }),
      mine: ({ id }, { loader }) => loader.load(id),
    });
    const viewers = await rig.open(query);
    await received(viewers, 1);
    for (const viewer of viewers) t.deepEqual(minesOf(viewer), Array(3).fill(viewer.token));
    t.deepEqual([batches, rig.calls.issues], [['1,2,3', '1,2,3'], 1]);
  });

  for (const [when, title] of Object.entries({
    'at once': (_, __, { user }) => user.id,
    'after an await': async (_, __, context) => (await null, context.user.id),
  })) {
    test(`the warning names a field that reads the viewer ${when}, and @perViewer (${kind})`, async (t) => {
      const rig = await start(t, { title, mine: (_, { user }) => user.id });
      const viewers = await rig.open(query);
      await received(viewers, 1);
      for (const { result, token } of viewers) t.like(result.data.issues[2], { title: token, mine: token });
      t.regex(rig.logs[0].message, /put @perViewer on Issue\.title\.$/);
    });
  }
}

test('a member that times out gets the time-out as its result', async (t) => {
  const rig = await start(t, {
    limits: { executionTimeout: 200 },
    mine: (_, { user }) => (user.id === 'ann' ? gate().wait() : 1),
  });
  const [ann, bob] = await rig.open(EVENT);
  await received([ann, bob], 1);
  t.deepEqual([codeOf({ payload: ann.result }), bob.result.errors], ['EXECUTION_TIMEOUT', undefined]);
});

test('kept values are charged to maxSubscriptionBytes, until their member leaves', async (t) => {
  const rig = await start(t, { limits: { maxSubscriptionBytes: 800_000 }, mine: () => 'x'.repeat(100_000) });
  const [ann, bob, cy] = await rig.open(LIVE, ['ann', 'bob', 'cy'], false);
  await until(() => cy.error);
  t.regex(cy.error.message, /@perViewer values.*limits\.maxSubscriptionBytes/);
  bob.socket.ws.terminate();
  await until(() => rig.server.stats().subscriptions === 1);
  await received([ann, await openViewer(t, rig.wsUrl, 'cy', LIVE)], 1);
});

test('outside a shared execution the directive does nothing', async (t) => {
  const rig = await start(t, { count: 1 });
  const { body } = await post(rig.url, '{ me issues { mine } }', { authorization: 'Bearer ann' });
  t.deepEqual(body, { data: { me: 'ann', issues: [{ mine: false }] } });
});

test("it works in a code-first schema, and on an interface's field", async (t) => {
  let executions = 0;
  const builder = new SchemaBuilder({ plugins: [Directives] });
  const Owned = builder.interfaceRef('Owned').implement({
    resolveType: () => 'Note',
    fields: (field) => ({
      viewer: field.string({ directives: { perViewer: {} }, resolve: (_, __, { user }) => user.id }),
    }),
  });
  builder.objectRef('Note').implement({ interfaces: [Owned] });
  builder.queryType({
    fields: (field) => ({
      note: field.field({ type: Owned, directives: { shared: {} }, resolve: () => ({ id: ++executions }) }),
    }),
  });
  const { wsUrl } = await serve(t, {
    schema: builder.toSchema(),
    authenticate,
    pubsub: createPubSub(),
    live: true,
  });
  for (const token of ['ann', 'bob']) {
    const viewer = await openViewer(t, wsUrl, token, 'query @live { note { viewer } }');
    await received([viewer], 1);
    t.deepEqual(viewer.result, { data: { note: { viewer: token } } });
  }
  t.is(executions, 1);
});

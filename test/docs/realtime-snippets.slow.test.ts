import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { until } from '../support/server.js';
import { codeOf, makeServer, members, nextData, run, snippet } from './snippets.js';

const ANN = { id: 'ann', roles: [] };
const BOB = { id: 'bob', roles: [] };

/** A server with one subscription field, which gives its event as it is unless `field` has a `resolve`. */
function serveField(t, pubsub, definition, field, options = {}) {
  const [name] = /^\w+/.exec(definition);
  return makeServer(t, {
    typeDefs: `scalar Any type Query { ok: Boolean } type Subscription { ${definition} }`,
    resolvers: { Subscription: { [name]: { resolve: (event) => event, ...field } } },
    pubsub,
    ...options,
  });
}

test("a filter passes only the customer's orders", async (t) => {
  const pubsub = await run(snippet('realtime', 'size: 1000'), { createPubSub }, 'pubsub');
  const server = serveField(
    t,
    pubsub,
    'order: Any',
    await members(snippet('realtime', 'customerId'), { pubsub }),
  );
  const results = await server.subscribe({ query: 'subscription { order }', user: ANN });
  for (const customerId of ['bob', 'ann']) await pubsub.publish('orders', { customerId });
  t.deepEqual(await nextData(results), { order: { customerId: 'ann' } });
});

for (const page of ['realtime', 'live-state']) {
  test(`${page}: one subscription gets the prices of several topics`, async (t) => {
    const pubsub = createPubSub();
    const shown = await members(snippet(page, 'symbols.map'), { pubsub });
    const server = serveField(t, pubsub, 'prices(symbols: [ID]): Any', shown.prices ?? shown);
    const results = await server.subscribe({ query: 'subscription { prices(symbols: ["A", "B"]) }' });
    for (const symbol of ['A', 'B']) {
      await pubsub.publish(`price:${symbol}`, { prices: { symbol } });
      t.deepEqual((await nextData(results)).prices, { prices: { symbol } });
    }
  });
}

test("a generator gives each of an event's messages", async (t) => {
  const pubsub = createPubSub();
  let hasJoined = false;
  const watched = {
    subscribe(topic) {
      hasJoined = true;
      return pubsub.subscribe(topic);
    },
  };
  const field = await members(snippet('realtime', 'async *subscribe'), { pubsub: watched });
  const results = await serveField(t, pubsub, 'said(room: ID): Any', field).subscribe({
    query: 'subscription { said(room: 1) }',
  });
  await until(() => hasJoined);
  await pubsub.publish('room:1', { messages: ['one', 'two'] });
  t.deepEqual([await nextData(results), await nextData(results)], [{ said: 'one' }, { said: 'two' }]);
});

test('a context that reads the viewer lazily keeps an event shared', async (t) => {
  const pubsub = createPubSub();
  let executions = 0;
  const field = { subscribe: () => pubsub.subscribe('tick'), resolve: () => ++executions };
  const options = await members(snippet('realtime', 'viewerId'), { makeLoaders: () => ({}) });
  const server = serveField(t, pubsub, 'tick: Int @shared', field, options);
  const both = await Promise.all(
    [ANN, BOB].map((user) => server.subscribe({ query: 'subscription { tick }', user })),
  );
  await pubsub.publish('tick', null);
  t.deepEqual(await Promise.all(both.map(nextData)), [{ tick: 1 }, { tick: 1 }]);
});

test('a field that returns pubsub.live() follows its keys', async (t) => {
  const pubsub = createPubSub();
  const issue = { id: 1, title: 'Broken' };
  const server = makeServer(t, {
    typeDefs:
      'type Issue { title: String } type Query { ok: Boolean } type Subscription { issues: [Issue!]! @shared }',
    resolvers: {
      Subscription: await members(snippet('live-queries', 'pubsub.live()'), {
        pubsub,
        db: { issues: () => [issue] },
      }),
    },
    pubsub,
    live: true,
  });
  const results = await server.subscribe({ query: 'subscription { issues { title } }' });
  await results.next();
  issue.title = 'Mended';
  await pubsub.invalidate('Issue:1');
  t.deepEqual(await nextData(results), { issues: [{ title: 'Mended' }] });
});

test('a list gets a new row, and ends for a member who is removed', async (t) => {
  const pubsub = createPubSub();
  const issues = [];
  let isMember = true;
  const db = { issues: () => issues, isMember: () => isMember };
  const admission = snippet('live-queries', 'db.isMember');
  const server = makeServer(t, {
    typeDefs: `type Issue { id: ID } ${/type Query.*/.exec(admission)[0]}`,
    resolvers: { Query: await members(snippet('live-queries', 'db.issues(board)'), { db }) },
    ...(await members(admission, { db })),
    pubsub,
    live: true,
  });
  const results = await server.subscribe({ query: 'query @live { issues(board: 7) { id } }', user: ANN });
  t.deepEqual(await nextData(results), { issues: [] });
  issues.push({ id: 1 });
  await pubsub.invalidate('Issue:board_id=7');
  t.deepEqual(await nextData(results), { issues: [{ id: '1' }] });
  isMember = false;
  await pubsub.invalidate('Member:user_id=ann');
  t.is(codeOf((await results.next()).value), 'AUTH_NOT_AUTHORIZED');
});

test("the snapshot's client skips an old version, removes an order and survives an error", async (t) => {
  const pubsub = createPubSub();
  const db = { orders: () => [{ id: 1, version: 2, status: 'paid' }] };
  const field = snippet('live-state', 'db.orders()');
  const server = makeServer(t, {
    typeDefs: `type Order { id: ID!, version: Int!, status: String, removed: Boolean } type Query { ok: Boolean }
      ${/type Subscription.*/.exec(field)[0]}`,
    resolvers: { Subscription: await members(field, { pubsub, db }) },
    pubsub,
  });
  const client = {
    async *iterate(request) {
      yield* await server.subscribe(request);
    },
  };
  const screens = [];
  const render = (orders) => screens.push(orders.map(({ status }) => status).join());
  const watching = run(snippet('live-state', 'orders.clear()'), { client, render });
  const publish = (order) => run(snippet('live-state', 'orders: [order]'), { pubsub, order });

  await until(() => screens.length === 1);
  await publish({ id: 1, version: 1, status: 'new' });
  await publish({ id: 1, version: 3, removed: true });
  await until(() => screens.length === 3);
  db.orders = () => [{ id: 2, version: 1, status: 'from the next snapshot' }];
  await publish({ id: null });
  await until(() => screens.length === 4);
  await server.close();
  await watching;
  t.deepEqual(screens, ['paid', 'paid', '', 'from the next snapshot']);
});

import { setImmediate as nextTurn } from 'node:timers/promises';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { createPubSub } from '../../lib/index.js';
import { until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { idOf, parentOf, serveTraced, work } from './sdk.js';

function serveNews(t, options = {}, tracing = {}) {
  const pubsub = createPubSub();
  async function resolve({ text } = { text: 'state' }) {
    await nextTurn();
    work(`load ${text}`);
    if (text === 'bad') throw new Error('Broken');
    return text;
  }
  const plain = { subscribe: () => (work('join'), pubsub.subscribe('news')), resolve };
  const resolvers = {
    Subscription: {
      own: plain,
      shared: plain,
      filtered: { subscribe: () => pubsub.subscribe('news', { filter: async () => true }), resolve },
      live: { subscribe: () => pubsub.live('news'), resolve },
      closed: { subscribe: () => new GraphQLError('No.', { extensions: { code: 'CLOSED' } }) },
      dying: {
        async *subscribe() {
          yield { dying: 'last words' };
          throw new Error('Gone');
        },
      },
    },
  };
  const typeDefs = `type Query { a: Int }
    type Subscription {
      own: String, shared: String @shared, filtered: String @shared, live: String @shared, closed: String, dying: String
    }`;
  return serveTraced(t, { typeDefs, resolvers, pubsub, ...options }, tracing).then((served) => ({
    ...served,
    publish: (text) => pubsub.publish('news', { text }),
    async join(field, count = 1) {
      const sockets = await Promise.all(Array.from({ length: count }, () => connect(t, served.wsUrl)));
      for (const socket of sockets) socket.subscribe('1', `subscription News { ${field} }`);
      await until(() => served.named('subscription News').length === count);
      return sockets;
    },
  }));
}

const linksOf = (span) => span.links.map(({ context }) => context.spanId);

test.serial("a subscription's span ends once it is live, and each event starts a linked trace", async (t) => {
  const { join, publish, named, spans } = await serveNews(t);
  const [socket] = await join('own');
  const [subscription] = named('subscription News');
  t.is(parentOf(named('join')[0]), idOf(subscription));

  const texts = [...Array.from({ length: 12 }, (_, i) => `n${i}`), 'bad'];
  await trace.getTracer('app').startActiveSpan('publisher', () => Promise.all(texts.map(publish)));
  await socket.take(texts.length);
  const events = named('event News');
  t.deepEqual(
    texts.map((text) => parentOf(named(`load ${text}`)[0])),
    events.map(idOf),
  );
  for (const event of events)
    t.deepEqual([parentOf(event), linksOf(event)], [undefined, [idOf(subscription)]]);
  t.deepEqual(events[0].attributes, {
    'graphql.operation.type': 'subscription',
    'graphql.operation.name': 'News',
  });
  t.deepEqual(
    events.filter(({ status }) => status.code === SpanStatusCode.ERROR),
    [events.at(-1)],
  );

  const count = spans().length;
  socket.send({ id: '1', type: 'complete' });
  await socket.drain();
  t.is(spans().length, count);
});

test.serial(
  'without @shared, each subscriber has an event span, linked to its own subscription',
  async (t) => {
    const { join, publish, named } = await serveNews(t);
    const sockets = await join('own', 5);
    await publish('a');
    await Promise.all(sockets.map((socket) => socket.next()));
    t.deepEqual(named('event News').flatMap(linksOf).sort(), named('subscription News').map(idOf).sort());
  },
);

for (const field of ['shared', 'filtered']) {
  test.serial(`an event for 20 subscribers of "${field}" has one span`, async (t) => {
    const options = { aroundExecution: (_, run) => run(), context: () => ({}) };
    const { join, publish, named, logs } = await serveNews(t, options, { resolvers: true });
    const sockets = await join(field, 20);
    await publish('a');
    for (const socket of sockets) t.is((await socket.next()).payload.data[field], 'a');
    const events = named('event News');
    t.is(events.length, 1);
    t.true(named('subscription News').map(idOf).includes(linksOf(events[0])[0]));
    t.deepEqual(named(`Subscription.${field}`).map(parentOf), events.map(idOf));
    t.is(named('load a').length, 1);
    t.deepEqual(logs, []);
  });
}

test.serial("a live field has a span for its group's execution", async (t) => {
  const { join, named } = await serveNews(t);
  for (const socket of await join('live', 5)) t.is((await socket.next()).payload.data.live, 'state');
  t.is(named('event News').length, 1);
  t.deepEqual(named('load state').map(parentOf), named('event News').map(idOf));
});

test.serial('a subscription that is refused has the error on its own span', async (t) => {
  const { join, spans } = await serveNews(t);
  await join('closed');
  t.deepEqual(
    spans().map(({ name, status }) => [name, status.message]),
    [['subscription News', 'CLOSED']],
  );
});

test.serial('a failure after it went live has a linked span', async (t) => {
  const { join, span } = await serveNews(t);
  await join('dying');
  const [subscription, failure] = [await span('subscription News'), await span('failure News')];
  t.is(subscription.status.code, SpanStatusCode.UNSET);
  t.is(failure.status.message, 'INTERNAL_SERVER_ERROR');
  t.deepEqual(linksOf(failure), [idOf(subscription)]);
});

test.serial("when its user changes, it subscribes again under the subscription's span", async (t) => {
  let session;
  const { join, named } = await serveNews(t, {
    socketInterceptors: [{ onConnect: (one) => void (session = one) }],
  });
  await join('own');
  session.setUser({ id: 'u1', roles: [], claims: {} });
  await until(() => named('join').length === 2);
  const [subscription, ...others] = named('subscription News');
  t.deepEqual(named('join').map(parentOf), [idOf(subscription), idOf(subscription)]);
  t.deepEqual(others, []);
});

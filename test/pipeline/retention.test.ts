import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';

async function setUp(t) {
  const pubsub = createPubSub();
  const { wsUrl } = await serve(t, {
    pubsub,
    limits: { maxSubscriptionBytes: 1_000_000 },
    typeDefs: 'type Query { a: Int } type Subscription { tick(note: String): Int }',
    resolvers: { Subscription: { tick: { subscribe: () => pubsub.subscribe('ticks') } } },
  });
  const socket = await connect(t, wsUrl);
  /** Undefined if it is admitted. */
  async function refusalOf(id, query, variables?) {
    socket.subscribe(id, { query, variables, extensions: { resume: true } });
    const { type, payload } = await socket.next();
    return type === 'error' ? payload[0] : undefined;
  }
  return { socket, refusalOf };
}

test('large variables are refused once subscriptions hold too much, until one ends; ordinary ones still pass', async (t) => {
  const { socket, refusalOf } = await setUp(t);
  const query = 'subscription($note: String) { tick(note: $note) }';
  const large = { note: 'x'.repeat(180_000) };
  t.is(await refusalOf('1', query, large), undefined);
  t.is(await refusalOf('2', query, large), undefined);
  const refusal = await refusalOf('3', query, large);
  t.is(refusal.extensions.code, 'LIMIT_EXCEEDED');
  t.regex(refusal.message, /limits\.maxSubscriptionBytes/);
  for (let i = 0; i < 200; i++) t.is(await refusalOf(`small ${i}`, query, { note: 'x' }), undefined);
  for (const id of ['1', '2']) socket.send({ id, type: 'complete' });
  t.is(await refusalOf('3', query, large), undefined);
});

test('a document counts once, however many subscribe with it', async (t) => {
  const { socket, refusalOf } = await setUp(t);
  const large = (letter) => `subscription { tick(note: "${letter.repeat(300_000)}") }`;
  for (const id of ['1', '2', '3']) t.is(await refusalOf(id, large('a')), undefined);
  for (const id of ['1', '2', '3']) {
    t.regex((await refusalOf('other', large('b'))).message, /maxSubscriptionBytes/);
    socket.send({ id, type: 'complete' });
  }
  t.is(await refusalOf('other', large('b')), undefined);
});

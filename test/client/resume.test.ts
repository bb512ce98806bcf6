import test from 'ava';
import { GraphQLError } from 'graphql';
import { failureOf, live, nextData, nextEvent, SAID, start } from './fixture.js';

for (const encoding of ['json', 'msgpack'] as const) {
  test(`events missed during outages arrive once and in order, as ${encoding}`, async (t) => {
    const { connect, proxy, say } = await start(t);
    const client = connect({ encoding, onGap: () => t.fail('There was no gap.') });
    const payload = Object.freeze({ ...SAID, extensions: Object.freeze({ mine: 1 }) });
    const results = client.iterate(payload);
    await live(client);
    for (const round of [1, 2, 3]) {
      proxy.swallow();
      await say(`lost ${round}`);
      proxy.cut();
      proxy.release();
      t.deepEqual(await nextData(results), { said: `lost ${round}` });
      await say(`live ${round}`);
      t.deepEqual(await nextData(results), { said: `live ${round}` });
    }
  });
}

test("a result's cursor lets another client go on from there", async (t) => {
  const { connect, say } = await start(t);
  const client = connect();
  const first = client.iterate(SAID);
  await live(client);
  await say('one');
  await say('two');
  const resume = (await first.next()).value.extensions.cursor;
  t.deepEqual(await nextData(connect().iterate({ ...SAID, extensions: { resume } })), { said: 'two' });
});

test('events that have left the history fail the subscription', async (t) => {
  const { connect, proxy, say } = await start(t, {}, 2);
  const client = connect();
  const results = client.iterate(SAID);
  await live(client);
  proxy.swallow();
  for (const text of 'abcdef') await say(text);
  proxy.cut();
  proxy.release();
  t.like(await failureOf(results), [{ extensions: { code: 'EVENTS_LOST' } }]);
});

test('onGap is called once a source that cannot resume is live again', async (t) => {
  const { connect, proxy, tick } = await start(t);
  const gaps: unknown[] = [];
  const client = connect({ onGap: (payload) => gaps.push(payload) });
  const payload = { query: 'subscription { tick }' };
  const results = client.iterate(payload);
  await live(client);
  t.is(gaps.length, 0);
  proxy.cut();
  await live(client);
  tick('after');
  t.deepEqual(await nextData(results), { tick: 'after' });
  t.is(gaps.length, 1);
  t.is(gaps[0], payload);
});

test('a drop before the first cursor is no gap', async (t) => {
  const { connect, proxy, tick } = await start(t);
  const client = connect({ onGap: () => t.fail('Nothing had been promised.') });
  const results = client.iterate({ query: 'subscription { tick }' });
  await nextEvent(client, 'connected');
  proxy.cut();
  await live(client);
  tick('first');
  t.deepEqual(await nextData(results), { tick: 'first' });
});

test('a persisted id resumes once it has shown itself a subscription', async (t) => {
  const { connect, proxy, say } = await start(t, { documents: { said: SAID.query } });
  const client = connect();
  const results = client.iterate({ id: 'said' } as never);
  await live(client);
  proxy.cut();
  await say('missed');
  t.deepEqual(await nextData(results), { said: 'missed' });
});

function brokerOutage() {
  const outage = {
    refusals: 0,
    cursors: [] as unknown[],
    onRequest(_: unknown, request: { extensions: { resume: unknown } }) {
      outage.cursors.push(request.extensions.resume);
      if (outage.refusals-- > 0)
        throw new GraphQLError('Down.', { extensions: { code: 'BROKER_UNAVAILABLE' } });
    },
  };
  return outage;
}

test('BROKER_UNAVAILABLE is retried with the same cursor', async (t) => {
  const outage = brokerOutage();
  const { connect, proxy, say } = await start(t, { socketInterceptors: [{ onRequest: outage.onRequest }] });
  const client = connect();
  const results = client.iterate(SAID);
  const [{ payload }] = await live(client);
  outage.refusals = 2;
  proxy.cut();
  await say('missed');
  t.deepEqual(await nextData(results), { said: 'missed' });
  t.deepEqual(outage.cursors, [true, ...Array(3).fill(payload.extensions.cursor)]);
});

test('retryAttempts bounds the retries of BROKER_UNAVAILABLE', async (t) => {
  const outage = brokerOutage();
  outage.refusals = Infinity;
  const { connect } = await start(t, { socketInterceptors: [{ onRequest: outage.onRequest }] });
  const results = connect({ retryAttempts: 2, retryWait: async () => {} }).iterate(SAID);
  t.like(await failureOf(results), [{ extensions: { code: 'BROKER_UNAVAILABLE' } }]);
  t.is(outage.cursors.length, 3);
});

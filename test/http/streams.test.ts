import test from 'ava';
import { until } from '../support/server.js';
import { APOLLO, events, follow, MULTIPART, open, parts, send, SSE, start, withParams } from './fixture.js';

const COUNT = 'subscription { count(to: 2) }';
const BREAKS = 'subscription { count(to: 1, thenThrow: true) }';
const SAID = 'subscription { said }';
const [ONE, TWO] = [{ data: { count: 1 } }, { data: { count: 2 } }];

test('a subscription is SSE by default, and tells proxies not to hold it', async (t) => {
  const { url } = await start(t);
  for (const accept of [{}, { accept: '*/*' }, { accept: SSE }]) {
    const { type, headers, text } = await send(url, COUNT, accept);
    t.deepEqual(
      [type, headers['cache-control'], headers['x-accel-buffering']],
      [SSE, 'no-cache, no-transform', 'no'],
    );
    t.deepEqual(events(text), [
      { event: 'next', data: ONE },
      { event: 'next', data: TWO },
      { event: 'complete' },
    ]);
  }
});

test("multipart takes Apollo's form only when subscriptionSpec is named", async (t) => {
  const { url } = await start(t);
  t.deepEqual(parts((await send(url, COUNT, { accept: MULTIPART })).text), [ONE, TWO]);
  const { headers, text } = await send(url, COUNT, { accept: APOLLO });
  t.is(headers['content-type'], 'multipart/mixed; boundary="graphql"; subscriptionSpec="1.0"');
  t.deepEqual(parts(text), [{ payload: ONE }, { payload: TWO }]);
});

test("Apollo's form is spelt as Apollo iOS compares it", async (t) => {
  const { url } = await start(t);
  const accept = 'multipart/mixed;boundary="graphql";subscriptionSpec=1.0,application/json';
  const { headers, text } = await send(url, BREAKS, { accept });
  t.is(headers['content-type'], 'multipart/mixed;boundary="graphql";subscriptionSpec=1.0');
  t.deepEqual(text.match(/^content-type.*/gim), Array(2).fill('content-type: application/json'));
});

test('a drain ends a multipart subscription with an error, lest it pass for complete', async (t) => {
  const { url, server } = await start(t);
  const apollo = follow(t, await open(url, SAID, { accept: APOLLO }));
  const plain = follow(t, await open(url, SAID, { accept: MULTIPART }));
  await Promise.all([server.close(), apollo.closed, plain.closed]);
  const errors = [{ message: 'The server is closing.', extensions: { code: 'SERVER_CLOSING' } }];
  t.deepEqual([parts(apollo.text).at(-1), parts(plain.text)], [{ payload: null, errors }, [{ errors }]]);
});

test('a source that throws ends each kind of stream with its error', async (t) => {
  const { url } = await start(t);
  const errors = [{ message: 'The source broke.' }];
  t.like(events((await send(url, BREAKS)).text), [
    { data: ONE },
    { event: 'next', data: { errors } },
    { event: 'complete' },
  ]);
  t.like(parts((await send(url, BREAKS, { accept: MULTIPART })).text), [ONE, { errors }]);
  t.like(parts((await send(url, BREAKS, { accept: APOLLO })).text), [
    { payload: ONE },
    { payload: null, errors },
  ]);
});

test('a subscription that fails before it is live is a 200 with next, then complete', async (t) => {
  const { url } = await start(t);
  const { status, text } = await send(url, 'subscription ($to: Int!) { count(to: $to) }', { accept: SSE });
  t.is(status, 200);
  t.like(events(text), [
    { event: 'next', data: { errors: [{ extensions: { code: 'BAD_USER_INPUT' } }] } },
    { event: 'complete' },
  ]);
});

test('line breaks in an event cannot forge another', async (t) => {
  const { url, say } = await start(t);
  const reader = follow(t, await open(url, SAID));
  const said = 'a\n\nevent: complete\rdata:\r\n\r\n';
  await say(said);
  await reader.sees('}}\n\n');
  t.deepEqual(events(reader.text), [{ event: 'next', data: { data: { said } } }]);
});

test('quiet streams get heartbeats, and outlive executionTimeout', async (t) => {
  const { url, say } = await start(t, { limits: { executionTimeout: 1000 } });
  const plain = follow(t, await open(url, SAID, { accept: MULTIPART }));
  const sse = follow(t, await open(url, SAID, { accept: SSE }));
  const apollo = follow(t, await open(url, SAID, { accept: APOLLO }));
  await Promise.all([sse.sees(':\n\n:\n\n'), apollo.sees('{}')]);
  await say('late');
  await Promise.all([
    sse.sees('late"}}\n\n'),
    plain.sees('}}\r\n--graphql'),
    apollo.sees('}}}\r\n--graphql'),
  ]);
  const result = { data: { said: 'late' } };
  t.deepEqual(events(sse.text), [{ event: 'next', data: result }]);
  t.deepEqual([parts(apollo.text)[0], parts(apollo.text).at(-1)], [{}, { payload: result }]);
  t.deepEqual(parts(plain.text), [result]);
});

for (const accept of [SSE, MULTIPART, APOLLO]) {
  test(`a client that leaves mid-stream frees its source: ${accept}`, async (t) => {
    const { url, say, seen, logs, server, subscribers } = await start(t);
    const responses = [
      await open(url, SAID, { accept }),
      await open(url, 'subscription { flood(size: 9000) }', { accept }),
    ];
    await subscribers(2);
    for (const response of responses) response.destroy();
    await until(() => seen.returned === 1);
    await subscribers(0);
    await say('to nobody');
    t.deepEqual([logs, server.stats().operations], [[], 0]);
  });
}

test('a GET stream carries cursors as ids, and Last-Event-ID replays what came after one', async (t) => {
  const { url, say } = await start(t, { history: {} });
  const target = withParams(url, { query: SAID });
  const first = follow(t, await open(target, undefined, { accept: SSE }));
  for (const text of ['a', 'b', 'c']) await say(text);
  await first.sees('"c"}}\n\n');
  const [joined, ...sent] = events(first.text);
  t.deepEqual(joined, { id: joined.id, event: 'mark' });
  t.deepEqual(sent[0].data, { data: { said: 'a' } });
  for (const [{ id }, missed] of [
    [joined, 'abc'],
    [sent[0], 'bc'],
  ]) {
    const again = follow(t, await open(target, undefined, { accept: SSE, 'last-event-id': id }));
    await again.sees('"c"}}\n\n');
    t.is(
      events(again.text)
        .map(({ data }) => data?.data.said)
        .join(''),
      missed,
    );
  }
  const forged = events((await send(target, undefined, { accept: SSE, 'last-event-id': 'forged' })).text);
  t.is(forged[0].data.errors[0].extensions.code, 'EVENTS_LOST');
});

test('a POST stream has cursors only if it asks for them', async (t) => {
  const { url, say } = await start(t, { history: {} });
  const without = follow(t, await open(url, SAID));
  const asking = follow(
    t,
    await open(url, { query: SAID, extensions: { resume: true } }, { accept: MULTIPART }),
  );
  await say('a');
  await until(() => events(without.text).length === 1 && parts(asking.text).length === 2);
  t.deepEqual(events(without.text), [{ event: 'next', data: { data: { said: 'a' } } }]);
  t.deepEqual(
    parts(asking.text).map(({ data, extensions }) => [data, typeof extensions.cursor]),
    [
      [undefined, 'string'],
      [{ said: 'a' }, 'string'],
    ],
  );
});

test('coming back after the end gets 204, however the operation ended', async (t) => {
  const { url } = await start(t);
  for (const query of [COUNT, BREAKS, '{ hello }', '{ nope }']) {
    const target = withParams(url, { query });
    const { id } = events((await send(target, undefined, { accept: SSE })).text).at(-1);
    t.like(await send(target, undefined, { accept: SSE, 'last-event-id': id }), {
      status: 204,
      headers: { 'cache-control': 'no-store' },
    });
  }
});

test('events that are written while another response is being made do not mix with it', async (t) => {
  const said = 'a'.repeat(100_000);
  // Large enough to be written at once, from inside the other request's handler.
  const onCreate = ({ headers }) => void (headers['x-say'] && say(said));
  const { url, say } = await start(t, { httpInterceptors: [{ onCreate }] });
  const readers = [follow(t, await open(url, SAID)), follow(t, await open(url, SAID))];
  t.is((await send(url, '{ hello }', { 'x-say': 'yes' })).text, '{"data":{"hello":"world"}}');
  for (const reader of readers) {
    await reader.sees('}}\n\n');
    t.deepEqual(events(reader.text), [{ event: 'next', data: { data: { said } } }]);
  }
});

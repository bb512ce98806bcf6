import test from 'ava';
import { unpack } from 'msgpackr';
import { connect } from '../support/socket.js';
import { APOLLO, events, GRAPHQL, MSGPACK, MULTIPART, parts, PLAIN, send, SSE, start } from './fixture.js';

const NULLS = '{ nothing holes }';

test('legacy takes a missing or wildcard Accept for application/json', async (t) => {
  const { url } = await start(t, { batching: true, responseFormatter: { legacy: true } });
  for (const headers of [{}, { accept: '*/*' }]) {
    t.like(await send(url, '{ nope }', headers), { status: 200, type: PLAIN });
    t.like(await send(url, [{ query: '{ hello }' }], headers), {
      type: PLAIN,
      text: '[{"data":{"hello":"world"}}]',
    });
  }
  t.like(await send(url, '{ nope }', { accept: GRAPHQL }), { status: 400, type: GRAPHQL });
});

const withoutNulls = {
  fields: { holes: ['a', null] },
  lists: { nothing: null, holes: ['a'] },
  all: { holes: ['a'] },
};

for (const [ignoreNulls, data] of Object.entries(withoutNulls)) {
  test(`ignoreNulls: '${ignoreNulls}' holds in every HTTP format, and a root null stays`, async (t) => {
    const { url } = await start(t, { batching: true, responseFormatter: { ignoreNulls } });
    t.deepEqual((await send(url, NULLS)).body, { data });
    t.deepEqual(unpack((await send(url, NULLS, { accept: MSGPACK })).bytes), { data });
    t.deepEqual(events((await send(url, NULLS, { accept: SSE })).text)[0].data, { data });
    t.deepEqual(parts((await send(url, [{ query: NULLS }])).text), [{ data }]);
    t.deepEqual((await send(url, [{ query: NULLS }], { accept: PLAIN })).body, [{ data }]);
    t.is((await send(url, '{ broken }')).body.data, null);
  });
}

test('indent spreads JSON over lines, except where a line ends an event', async (t) => {
  const { url } = await start(t, { responseFormatter: { indent: true } });
  const indented = JSON.stringify({ data: { nothing: null, holes: ['a', null] } }, null, 2);
  t.is((await send(url, NULLS)).text, indented);
  t.true((await send(url, NULLS, { accept: MULTIPART })).text.includes(indented));
  t.deepEqual(events((await send(url, NULLS, { accept: SSE })).text)[0].data, JSON.parse(indented));
  const { text } = await send(url, 'subscription { count(to: 1) }', { accept: APOLLO });
  t.deepEqual(parts(text), [{ payload: { data: { count: 1 } } }]);
});

test('sockets are not formatted', async (t) => {
  const { wsUrl } = await start(t, { responseFormatter: { ignoreNulls: 'all' } });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', NULLS);
  t.deepEqual((await socket.next()).payload, { data: { nothing: null, holes: ['a', null] } });
});

test('statusCode sees the result and the proposal, and may keep it', async (t) => {
  const calls = [];
  function statusCode(result, response) {
    calls.push([Object.keys(result), response]);
    if (result.data === null) return 502;
  }
  const { url } = await start(t, { responseFormatter: { statusCode } });
  t.like(await send(url, '{ broken }', { accept: PLAIN }), { status: 502, error: { message: 'Broken.' } });
  t.like(await send(url, '{ nope }'), { status: 400 });
  t.like(await send(url, '{ hello }'), { status: 200 });
  t.deepEqual(calls, [
    [['errors', 'data'], { contentType: PLAIN, proposedStatus: 200 }],
    [['errors'], { contentType: GRAPHQL, proposedStatus: 400 }],
    [['data'], { contentType: GRAPHQL, proposedStatus: 200 }],
  ]);
});

test('a statusCode that throws or gives no status is logged, and the client is still answered', async (t) => {
  for (const statusCode of [() => JSON.parse('{'), () => 99, () => '201\r\nX: y']) {
    const { url, logs } = await start(t, { responseFormatter: { statusCode } });
    t.like(await send(url, '{ hello }'), { status: 200, body: { data: { hello: 'world' } } });
    t.regex(logs[0].message, /responseFormatter\.statusCode/);
  }
});

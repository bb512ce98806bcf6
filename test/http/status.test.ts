import test from 'ava';
import { GraphQLError } from 'graphql';
import { pack, unpack } from 'msgpackr';
import {
  authenticate,
  events,
  GRAPHQL,
  MSGPACK,
  MULTIPART,
  parts,
  PLAIN,
  send,
  SSE,
  start,
  withParams,
} from './fixture.js';

const WORLD = { data: { hello: 'world' } };

test('one result comes in the type that was asked for', async (t) => {
  const { url } = await start(t);
  const choices = [
    [undefined, GRAPHQL],
    ['*/*', GRAPHQL],
    [GRAPHQL, GRAPHQL],
    [PLAIN, PLAIN],
    [`${GRAPHQL};q=0.5, ${PLAIN}`, PLAIN],
    [`${SSE}, ${MULTIPART}, ${PLAIN}`, PLAIN],
    [`${PLAIN}; charset=utf-8`, PLAIN],
  ];
  for (const [accept, type] of choices) {
    const { headers, body } = await send(url, '{ hello }', accept && { accept });
    t.deepEqual([headers['content-type'], body], [`${type}; charset=utf-8`, WORLD], String(accept));
  }
  const multipart = await send(url, '{ hello }', { accept: MULTIPART });
  t.deepEqual([multipart.type, parts(multipart.text)], [MULTIPART, [WORLD]]);
  const sse = await send(url, '{ hello }', { accept: `${PLAIN};q=0.9, ${SSE}` });
  t.deepEqual([sse.type, events(sse.text)], [SSE, [{ event: 'next', data: WORLD }, { event: 'complete' }]]);
});

test('with nothing acceptable the answer is 406, and nothing runs', async (t) => {
  const { url, seen } = await start(t);
  for (const accept of ['application/xml', '*/*;q=0'])
    t.like(await send(url, 'mutation { add(text: "a") }', { accept }), { status: 406 });
  for (const accept of [GRAPHQL, PLAIN, MSGPACK])
    t.like(await send(url, 'subscription { flood(size: 1) }', { accept }), { status: 406, type: accept });
  t.like(seen, { added: [], pulled: 0 });
});

function onCreate(_, { operationName }) {
  if (operationName === 'Crash') throw new Error('A detail for the log.');
  if (operationName === 'Refuse') throw new GraphQLError('No.');
}

// The request, its status under application/graphql-response+json, and its error's code.
const outcomes = {
  'a field error that leaves data null': ['{ broken }', 200, undefined],
  'a syntax error': ['{', 400, 'GRAPHQL_PARSE_FAILED'],
  'an unknown field': ['{ nope }', 400, 'GRAPHQL_VALIDATION_FAILED'],
  'a bad variable': [
    { query: 'query ($n: Int!) { big(size: $n) }', variables: { n: 'a' } },
    400,
    'BAD_USER_INPUT',
  ],
  'an unknown id': [{ id: 'nope' }, 400, 'PERSISTED_QUERY_NOT_FOUND'],
  "an interceptor's GraphQLError": [{ query: '{ hello }', operationName: 'Refuse' }, 400, 'BAD_REQUEST'],
  'an unexpected exception': [{ query: '{ hello }', operationName: 'Crash' }, 500, 'INTERNAL_SERVER_ERROR'],
  'an anonymous denial': ['{ secret }', 401, 'AUTH_NOT_AUTHENTICATED'],
  "a user's denial": ['{ secret }', 403, 'AUTH_NOT_AUTHORIZED', { authorization: 'Bearer guest' }],
};

for (const [title, [request, status, code, headers]] of Object.entries(outcomes)) {
  test(`${title} is ${status}, but 200 as application/json and on SSE`, async (t) => {
    const { url } = await start(t, { authenticate, httpInterceptors: [{ onCreate }] });
    const ask = (accept) => send(url, request, { accept, ...headers });
    const strict = await ask(GRAPHQL);
    t.deepEqual([strict.status, strict.error.code, 'data' in strict.body], [status, code, status === 200]);
    t.is(strict.headers['www-authenticate'], status === 401 ? 'Bearer' : undefined);
    t.like(await ask(PLAIN), { status: 200, text: strict.text });
    const binary = await ask(MSGPACK);
    t.deepEqual([binary.status, unpack(binary.bytes)], [status, strict.body]);
    const sse = await ask(SSE);
    t.deepEqual(
      [sse.status, events(sse.text)],
      [200, [{ event: 'next', data: strict.body }, { event: 'complete' }]],
    );
  });
}

test('requireAuthorization has the same status for every type', async (t) => {
  const { url } = await start(t, { authenticate, requireAuthorization: { roles: ['admin'] } });
  for (const accept of [GRAPHQL, PLAIN, SSE, MULTIPART]) {
    t.like(await send(url, '{ hello }', { accept }), {
      status: 401,
      headers: { 'www-authenticate': 'Bearer' },
    });
    t.like(await send(url, '{ hello }', { accept, authorization: 'Bearer guest' }), { status: 403 });
  }
});

test('a cache is told not to keep the failure of a GET', async (t) => {
  const { url } = await start(t);
  const failed = await send(withParams(url, { id: 'nope' }), undefined, { accept: PLAIN });
  t.like(failed, { status: 200, headers: { 'cache-control': 'no-store' } });
  const { headers } = await send(withParams(url, { query: '{ hello }' }));
  t.is(headers['cache-control'], undefined);
});

test('MessagePack goes either way, with the values of the JSON form', async (t) => {
  const { url } = await start(t);
  const request = { query: 'query ($text: String) { echo(text: $text) holes }', variables: { text: '抹茶' } };
  const result = { data: { echo: '抹茶', holes: ['a', null] } };
  t.deepEqual((await send(url, pack(request), { 'content-type': MSGPACK })).body, result);
  const { headers, bytes } = await send(url, request, { accept: MSGPACK });
  t.deepEqual([headers['content-type'], unpack(bytes)], [MSGPACK, result]);
});

test('MessagePack that is cut short, or is more than plain data, gets 400', async (t) => {
  const { url } = await start(t);
  const query = '{ hello }';
  for (const body of [pack({ query }).subarray(0, -1), pack({ query, variables: { at: new Date(0) } })]) {
    t.like(await send(url, body, { 'content-type': MSGPACK }), {
      status: 400,
      error: { code: 'BAD_REQUEST' },
    });
  }
});

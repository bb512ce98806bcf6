import test from 'ava';
import { GraphQLError } from 'graphql';
import { meros } from 'meros/node';
import { pack, unpack } from 'msgpackr';
import { until } from '../support/server.js';
import {
  authenticate,
  events,
  follow,
  GRAPHQL,
  MSGPACK,
  MULTIPART,
  open,
  parts,
  PLAIN,
  send,
  SSE,
  start,
} from './fixture.js';

const HELLO = { query: '{ hello }' };
const WORLD = { data: { hello: 'world' } };
const add = (text) => ({ query: `mutation { add(text: "${text}") }` });
const codes = (results) => results.map(({ errors }) => errors?.[0].extensions?.code);

test('both kinds are off by default', async (t) => {
  const { url, seen } = await start(t);
  const named = { query: 'mutation A { add(text: "a") }' };
  for (const [target, body] of [
    [url, [named]],
    [`${url}?batchOperations=[A]`, named],
  ]) {
    const { status, error } = await send(target, body, { accept: PLAIN });
    t.is(status, 400);
    t.regex(error.message, /"batching"/);
  }
  t.deepEqual(seen.added, []);
});

test('meros gets the first part while the second is running, and the third waits its turn', async (t) => {
  const { url, hold, seen } = await start(t, { batching: true });
  const reader = await meros(await open(url, [HELLO, { query: '{ held }' }, add('a')]));
  t.like((await reader.next()).value, { json: true, body: WORLD });
  await hold.reached;
  t.deepEqual(seen.added, []);
  hold.release('--graphql\r\n--graphql--');
  const rest = [];
  for await (const { body } of reader) rest.push(body);
  t.deepEqual(rest, [{ data: { held: '--graphql\r\n--graphql--' } }, { data: { add: ['a'] } }]);
});

test('a batch comes in the type that was asked for', async (t) => {
  const { url } = await start(t, { batching: true });
  const batch = [HELLO, { query: '{ me }' }];
  const results = [WORLD, { data: { me: null } }];
  for (const accept of ['*/*', MULTIPART]) {
    const { type, text } = await send(url, batch, { accept });
    t.deepEqual([type, parts(text), text.endsWith('--graphql--\r\n')], [MULTIPART, results, true]);
  }
  for (const accept of [GRAPHQL, PLAIN])
    t.like(await send(url, batch, { accept }), { type: accept, text: JSON.stringify(results) });
  t.deepEqual(
    unpack((await send(url, pack(batch), { accept: MSGPACK, 'content-type': MSGPACK })).bytes),
    results,
  );
  t.deepEqual(events((await send(url, batch, { accept: SSE })).text), [
    ...results.map((data) => ({ event: 'next', data })),
    { event: 'complete' },
  ]);
});

test('batchOperations runs the named operations in the order given, with the same variables', async (t) => {
  const { url } = await start(t, { batching: true });
  const query =
    'mutation A($text: String!) { add(text: $text) } mutation B { add(text: "b") } query C { hello }';
  const results = parts(
    (await send(`${url}?batchOperations=[B,A,Nope,B]`, { query, variables: { text: 'a' } })).text,
  );
  t.deepEqual(
    results.map(({ data }) => data?.add.join('')),
    ['b', 'ba', undefined, 'bab'],
  );
  t.is(results[2].errors.length, 1);
});

test('batchOperations that cannot be run gets 400', async (t) => {
  const { url } = await start(t, { batching: true });
  t.like(await send(`${url}?batchOperations=A`, HELLO), { status: 400 });
  t.like(await send(`${url}?batchOperations=[]`, HELLO), { status: 400 });
  t.like(await send(`${url}?batchOperations=[A]`, [HELLO]), { status: 400 });
  t.like(await send(`${url}?batchOperations=[A]&query=query+A{hello}`), { status: 400 });
});

test("one item's failure leaves the rest alone, wherever it stands", async (t) => {
  function onCreate(_, { extensions }) {
    if (extensions?.refuse) throw new GraphQLError('No.', { extensions: { code: 'FORBIDDEN' } });
    if (extensions?.crash) throw new Error('A detail for the log.');
  }
  const { url, seen } = await start(t, { batching: true, httpInterceptors: [{ onCreate }] });
  const failing = [
    [null, 'BAD_REQUEST'],
    [[HELLO], 'BAD_REQUEST'],
    [{ query: '{' }, 'GRAPHQL_PARSE_FAILED'],
    [{ query: '{ secret }' }, 'AUTH_NOT_AUTHENTICATED'],
    [{ query: 'subscription { flood(size: 1) }' }, 'BAD_REQUEST'],
    [{ ...HELLO, extensions: { refuse: true } }, 'FORBIDDEN'],
    [{ ...HELLO, extensions: { crash: true } }, 'INTERNAL_SERVER_ERROR'],
  ];
  for (const [item, code] of failing) {
    const { status, body } = await send(url, [item, HELLO, item, HELLO], { accept: GRAPHQL });
    t.deepEqual([status, codes(body), body[3]], [200, [code, undefined, code, undefined], WORLD]);
  }
  t.is(seen.pulled, 0);
});

test('the token is read once, onCreate runs for each item, and a user that it sets is for that item', async (t) => {
  let reads = 0;
  const onCreate = (_, request) => request.extensions && request.setUser(authenticate(request.extensions.as));
  const { url } = await start(t, {
    batching: true,
    httpInterceptors: [{ onCreate }],
    authenticate: (token) => (reads++, authenticate(token)),
  });
  const me = { query: '{ me }' };
  const { body } = await send(url, [me, { ...me, extensions: { as: 'bo' } }, me], {
    accept: PLAIN,
    authorization: 'Bearer ana',
  });
  t.deepEqual([body.map(({ data }) => data.me), reads], [['ana', 'bo', 'ana'], 1]);
});

test('requireAuthorization refuses a batch as a whole', async (t) => {
  const { url } = await start(t, { batching: true, authenticate, requireAuthorization: true });
  for (const accept of [MULTIPART, PLAIN])
    t.like(await send(url, [HELLO, HELLO], { accept }), { status: 401 });
});

test('when the client leaves, the running item is aborted and the rest never start', async (t) => {
  const { url, hold, seen, logs, server } = await start(t, { batching: true });
  const response = await open(url, [HELLO, { query: '{ held }' }, add('a')]);
  follow(t, response);
  await hold.reached;
  response.destroy();
  await until(() => seen.signals[0].aborted);
  hold.release();
  await send(url, [HELLO, HELLO]);
  t.deepEqual([seen.added, logs, server.stats().operations], [[], [], 0]);
});

import { createHash } from 'node:crypto';
import test from 'ava';
import { follow, MULTIPART, open, PLAIN, SSE, withParams } from '../http/fixture.js';
import { openLegacy } from '../legacy/fixture.js';
import { until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { always, denied, start } from './fixture.js';

const OPERATIONS = {
  query: '{ note { text } }',
  mutation: 'mutation { write }',
  deferred: '{ __typename ... @defer { note { text } } }',
  live: 'query @live { note { text } }',
  perViewer: 'query @live { note { text mine } }',
  subscription: 'subscription { note { text mine } }',
};
const options = {
  incremental: true,
  legacyProtocol: true,
  uploads: true,
  batching: { concurrency: 2 },
  documents: OPERATIONS,
  automaticPersistedQueries: true,
};
const ANSWER = /"first"|"write":\d|Not for you/;
const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** Reads a response until it holds an answer, and leaves it open, so that its group lives on. */
async function read(t, opening) {
  const reader = follow(t, await opening);
  await until(() => ANSWER.test(reader.text));
  return reader.text;
}

async function readSocket(socket) {
  await until(() => ANSWER.test(JSON.stringify(socket.inbox)));
  return JSON.stringify(socket.inbox);
}

async function overSocket(t, { wsUrl }, token, params, settings = {}) {
  const socket = await connect(t, wsUrl, { token }, settings);
  socket.subscribe('1', params);
  return readSocket(socket);
}

const byPost =
  (accept, wrap = (params) => params) =>
  (t, { url }, token, { query }) =>
    read(t, open(url, wrap({ query }), { accept, ...bearer(token) }));

/** Each with the operations that it cannot carry. */
const TRANSPORTS = {
  socket: [(t, app, token, { query }) => overSocket(t, app, token, query)],
  msgpack: [(t, app, token, { query }) => overSocket(t, app, token, query, { msgpack: true })],
  async 'legacy socket'(t, { wsUrl }, token, { query }) {
    const socket = await openLegacy(t, wsUrl);
    socket.send({ type: 'connection_init', payload: { token } });
    socket.send({ type: 'start', id: '1', payload: { query } });
    return readSocket(socket);
  },
  POST: [byPost(PLAIN), 'subscription'],
  SSE: byPost(SSE),
  multipart: byPost(MULTIPART),
  batch: [byPost(PLAIN, (params) => [{ query: '{ nothing }' }, params, params]), 'subscription'],
  GET: [
    (t, { url }, token, { query }) =>
      read(t, open(withParams(url, { query }), undefined, { accept: SSE, ...bearer(token) })),
    'mutation',
  ],
  'persisted document': (t, app, token, { kind }) => overSocket(t, app, token, { documentId: kind }),
  'automatic persisted query'(t, app, token, { query }) {
    const persistedQuery = { version: 1, sha256Hash: createHash('sha256').update(query).digest('hex') };
    return overSocket(t, app, token, { ...(token === 'ann' && { query }), extensions: { persistedQuery } });
  },
  'server.execute': [
    async (_, { ask }, token, { query }) => JSON.stringify(await ask(query, token)),
    'subscription',
  ],
  async 'server.subscribe'(t, { server }, token, { query }) {
    const results = await server.subscribe({ query, headers: bearer(token) });
    t.teardown(() => results.return());
    return JSON.stringify(await results.next());
  },
  'server.fetch': [
    async (_, { server, url }, token, { query }) => {
      const headers = { 'content-type': PLAIN, ...bearer(token) };
      const body = JSON.stringify({ query });
      return (await server.fetch(new Request(url, { method: 'POST', headers, body }))).text();
    },
    'subscription',
  ],
  upload: [
    async (_, { url }, token) => {
      const body = new FormData();
      const query = 'mutation ($file: Upload) { write(file: $file) }';
      body.set('operations', JSON.stringify({ query, variables: { file: null } }));
      body.set('map', '{"0":["variables.file"]}');
      body.set('0', new Blob(['text']));
      const headers = { 'graphql-preflight': '1', ...bearer(token) };
      return (await fetch(url, { method: 'POST', headers, body })).text();
    },
    ...Object.keys(OPERATIONS).filter((kind) => kind !== 'mutation'),
  ],
};

const guard = always(({ contextValue }, next) =>
  contextValue.user.id === 'ann' ? next() : { errors: [denied()] },
);

for (const [name, entry] of Object.entries(TRANSPORTS)) {
  const [run, ...uncarried] = [entry].flat();
  test(`a guard holds for an operation that another user has run: ${name}`, async (t) => {
    const app = await start(t, [guard], options);
    for (const [kind, query] of Object.entries(OPERATIONS)) {
      if (uncarried.includes(kind)) continue;
      t.notRegex(await run(t, app, 'ann', { kind, query }), /Not for you/, kind);
      const calls = app.calls.length;
      const text = await run(t, app, 'bob', { kind, query });
      t.regex(text, /Not for you/, kind);
      t.notRegex(text, /"first"|"write"/, kind);
      t.is(app.calls.length, calls, kind);
    }
  });
}

test('a guard holds once the plan is compiled', async (t) => {
  const { ask } = await start(t, [guard]);
  for (let run = 0; run < 12; run++) t.deepEqual(await ask('{ secret }'), { data: { secret: 'the secret' } });
  t.like(await ask('{ secret }', 'bob'), { data: undefined, errors: [{ message: 'Not for you.' }] });
});

test('a plugin that redacts a result sees what was deferred', async (t) => {
  const redact = {
    async execute(_, next) {
      const { data } = await next();
      return { data: { ...data, secret: data.secret.replace(/\w/g, '*') } };
    },
  };
  const { open } = await start(t, [redact], options);
  t.deepEqual(await (await open('{ me ... @defer { secret } }')).take(2), [
    { id: '1', type: 'next', payload: { data: { me: 'ann', secret: '*** ******' } } },
    { id: '1', type: 'complete' },
  ]);
});

test('a cached response skips neither requireAuthorization nor a rule under VALIDATION', async (t) => {
  let cached;
  const cache = { execute: async (_, next) => (cached ??= await next()) };
  const { ask } = await start(t, [cache], { requireAuthorization: { roles: ['staff'] } });
  t.deepEqual(await ask('{ early }', 'ann:staff:admin'), { data: { early: 'for admins' } });
  for (const [query, token] of [
    ['{ secret }', 'bob'],
    ['{ early }', 'cy:staff'],
  ])
    t.like(await ask(query, token), {
      data: undefined,
      errors: [{ extensions: { code: 'AUTH_NOT_AUTHORIZED' } }],
    });
});

test('a result that a plugin keeps and changes later reaches nobody else', async (t) => {
  const kept = [];
  const plugin = {
    async execute(_, next) {
      for (const { data } of kept) data.note.text = 'changed';
      kept.push(await next());
      return kept.at(-1);
    },
  };
  const { ask, open } = await start(t, [plugin]);
  const expected = { note: { text: 'first' } };
  t.deepEqual(await (await open(OPERATIONS.live, 'ann')).data(), expected);
  t.deepEqual((await ask(OPERATIONS.query, 'bob')).data, expected);
  t.deepEqual(await (await open(OPERATIONS.live, 'bob')).data(), expected);
});

for (const aroundExecution of [undefined, (_, run) => run()]) {
  test(`the SDL is refused to whom a plugin refuses introspection (${aroundExecution ? 'wrapped' : 'plain'})`, async (t) => {
    const withhold = {
      execute: (args, next) => (args.contextValue.user.id === 'cy' ? { data: {} } : next()),
    };
    const { url } = await start(t, [withhold, guard], { introspection: true, aroundExecution });
    const answers = [];
    for (const token of ['ann', 'bob', 'cy']) {
      const response = await fetch(`${url}?sdl`, { headers: bearer(token) });
      answers.push(response.status, (await response.text()).includes('type Note'));
    }
    t.deepEqual(answers, [200, true, 403, false, 404, false]);
  });
}

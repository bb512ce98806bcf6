import assert from 'node:assert/strict';
import { test } from 'node:test';
import { GraphQLError } from 'graphql';
import { as, onRequest, start, until } from './harness.js';

const BOOK = '{ book { title } }';
const LIVE = 'query @live { book { title } }';
const EVENTS = 'subscription { renamed { title } }';

const refusal = () => new GraphQLError('Members only.', { extensions: { code: 'FORBIDDEN' } });
const isMember = ({ contextValue }) => contextValue.user?.id === 'ana';

/** Each lets only Ana in. */
const GUARDS = {
  'didResolveOperation, by the user': onRequest({
    async didResolveOperation(requestContext) {
      if (!isMember(requestContext)) throw refusal();
    },
  }),
  'didResolveOperation, by a header': onRequest({
    async didResolveOperation({ request }) {
      if (request.http.headers.get('Authorization') !== 'Bearer ana') throw refusal();
    },
  }),
  requestDidStart: {
    async requestDidStart(requestContext) {
      if (!isMember(requestContext)) throw refusal();
    },
  },
  validationDidStart: onRequest({
    async validationDidStart(requestContext) {
      if (!isMember(requestContext)) throw refusal();
    },
  }),
  responseForOperation: onRequest({
    async responseForOperation(requestContext) {
      if (isMember(requestContext)) return null;
      const singleResult = { errors: [{ message: 'Members only.' }] };
      return { http: { headers: new Map() }, body: { kind: 'single', singleResult } };
    },
  }),
};

for (const [name, guard] of Object.entries(GUARDS)) {
  test(`nothing goes around a guard in ${name}`, async (t) => {
    const { post, socket, server, url, calls } = await start(t, [guard], { incremental: true });
    const text = async (response) => (await response).text();
    const json = async (result) => JSON.stringify(await result);
    const deferred = '{ book { ... @defer { title } } }';
    const ways = {
      post: (headers) => text(post(BOOK, headers)),
      get: (headers) => text(fetch(`${url}?query=${BOOK}`, { headers })),
      batch: (headers) => text(post([{ query: BOOK }, { query: BOOK }], headers)),
      persisted: (headers) => text(post({ documentId: 'book' }, headers)),
      sse: (headers) => text(post(BOOK, { ...headers, accept: 'text/event-stream' })),
      defer: (headers) => text(post(deferred, { ...headers, accept: 'multipart/mixed' })),
      mutation: (headers) => text(post('mutation { rename(title: "Cacao") { title } }', headers)),
      local: (headers) => json(server.execute({ query: BOOK, headers })),
      socket: (headers) => json(socket(BOOK, headers)),
      'persisted on a socket': (headers) => json(socket({ documentId: 'book' }, headers)),
      'defer on a socket': (headers) => json(socket(deferred, headers)),
      live: (headers) => json(socket(LIVE, headers)),
    };
    for (const [way, send] of Object.entries(ways)) {
      // The member goes first, so that the plan is cached, and the live query's group has a result.
      assert.match(await send(as('ana')), /Cacao/, way);
      calls.length = 0;
      const refused = await send(as('bo'));
      assert.match(refused, /Members only/, way);
      assert.doesNotMatch(refused, /Cacao/, way);
      assert.deepEqual(calls, [], way);
    }
  });

  test(`a guard in ${name} keeps a stranger out of a shared subscription`, async (t) => {
    const { post, stream, server, rename, calls } = await start(t, [guard]);
    const members = [1, 2].map(() => stream(EVENTS, as('ana'))());
    await until(() => server.stats().subscriptions === 2);
    assert.equal((await stream(EVENTS, as('bo'))()).errors[0].message, 'Members only.');
    assert.match(await (await post(EVENTS, { accept: 'text/event-stream' })).text(), /Members only/);
    await rename('Mole');
    for (const { data } of await Promise.all(members)) assert.equal(data.renamed.title, 'Mole');
    assert.deepEqual(calls, ['subscribe', 'subscribe', 'renamed']);
  });
}

test("a guard that reads the request's extensions holds for a live query's group", async (t) => {
  const guard = onRequest({
    async didResolveOperation({ request }) {
      if (request.extensions?.pass !== 'word') throw refusal();
    },
  });
  const { socket } = await start(t, [guard]);
  assert.ok((await socket({ query: LIVE, extensions: { pass: 'word' } })).data);
  assert.equal((await socket(LIVE)).errors[0].message, 'Members only.');
});

test('a guard is asked again for each execution of a live query', async (t) => {
  let isOpen = true;
  const guard = onRequest({
    async didResolveOperation() {
      if (!isOpen) throw refusal();
    },
  });
  const { stream, rename } = await start(t, [guard]);
  const next = stream(LIVE);
  assert.ok((await next()).data);
  isOpen = false;
  await rename('Mole');
  assert.equal((await next()).errors[0].message, 'Members only.');
});

for (const field of ['price', 'reader']) {
  test(`a guard in willResolveField holds for "${field}" in shared events and live results`, async (t) => {
    const guard = {
      requestDidStart: async (requestContext) => ({
        executionDidStart: async () => ({
          willResolveField({ info }) {
            if (info.fieldName === field && !isMember(requestContext)) throw refusal();
          },
        }),
      }),
    };
    const { stream, server, rename } = await start(t, [guard]);
    const allowed = { price: 7, reader: 'ana' }[field];
    const open = (query) => ['ana', 'bo'].map((name) => stream(query, as(name)));
    const valuesOf = (viewers) => Promise.all(viewers.map(async (next) => (await next()).data.book[field]));

    const live = open(`query @live { book { title ${field} } }`);
    assert.deepEqual(await valuesOf(live), [allowed, null]);
    const events = valuesOf(open(`subscription { book: renamed { ${field} } }`));
    await until(() => server.stats().subscriptions === 4);
    await rename('Mole');
    assert.deepEqual(await events, [allowed, null]);
    assert.deepEqual(await valuesOf(live), [allowed, null]);
  });
}

test("a guard's status and headers reach the client, and an unexpected error is masked", async (t) => {
  const guard = onRequest({
    async didResolveOperation({ operationName }) {
      if (operationName === 'Crash') throw new Error('the database password');
      const http = { status: 429, headers: new Map([['retry-after', '3']]) };
      throw new GraphQLError('Slow down.', { extensions: { code: 'LIMITED', http } });
    },
  });
  const { post, http, socket, logged } = await start(t, [guard]);
  const limited = await post(BOOK);
  assert.equal(limited.status, 429);
  assert.equal(limited.headers.get('retry-after'), '3');
  assert.deepEqual(await limited.json(), {
    errors: [{ message: 'Slow down.', extensions: { code: 'LIMITED' } }],
  });
  for (const send of [http, socket])
    assert.equal((await send(`query Crash ${BOOK}`)).errors[0].message, 'Unexpected error.');
  assert.equal(logged.filter((line) => line.includes('the database password')).length, 2);
});

test('willSendResponse can refuse a subscription that has opened', async (t) => {
  const guard = onRequest({
    async willSendResponse({ response, operationName }) {
      if (operationName === 'Thrown') throw refusal();
      response.body.singleResult.errors = [{ message: 'Members only.' }];
    },
  });
  const { socket, server } = await start(t, [guard]);
  for (const name of ['Thrown', 'Set'])
    assert.equal(
      (await socket(`subscription ${name} { renamed { id } }`)).errors[0].message,
      'Members only.',
    );
  await until(() => server.stats().operations === 0);
  assert.equal(server.stats().subscriptions, 0);
});

import test from 'ava';
import { ENGINE, gate, serve, until } from '../support/server.js';
import { authenticate, dial, head, send, SSE, start } from './fixture.js';

const intercept = (t, onCreate, options = {}) => start(t, { httpInterceptors: [{ onCreate }], ...options });

test('onCreate sees the request, also after an await', async (t) => {
  let saw;
  const { url } = await intercept(
    t,
    async (http, request) => {
      await new Promise(setImmediate);
      saw = { http: { ...http }, request: { ...request, user: request.user } };
    },
    { authenticate },
  );
  const params = {
    query: 'query A { hello }',
    operationName: 'A',
    variables: { a: 1 },
    extensions: { b: 2 },
  };
  await send(`${url}?x=%20`, params, { 'X-Tenant': 'Acme', authorization: 'Bearer ana' });
  t.like(saw, {
    http: {
      method: 'POST',
      url: '/graphql?x=%20',
      remoteAddress: ENGINE === 'fetch' ? '' : '127.0.0.1',
      headers: { 'x-tenant': 'Acme' },
    },
    request: { ...params, user: { id: 'ana' } },
  });
  t.false(saw.http.signal.aborted);
});

test('interceptors run in order, and what they set reaches the resolvers', async (t) => {
  class First {
    tenant = 'acme';
    async onCreate(_, request) {
      await new Promise(setImmediate);
      request.setProperty('tenant', this.tenant);
      request.setServices('own');
    }
  }
  function onCreate(_, request) {
    request.trySetProperty('tenant', 'other');
    request.trySetServices('other');
    request.setUser({ id: 'ana', roles: [], claims: {} });
  }
  const { url } = await serve(t, {
    typeDefs: 'type Query { all: [String] }',
    resolvers: {
      Query: {
        all: (_, __, { user, properties, services, headers, session }) => [
          user.id,
          properties.get('tenant'),
          services,
          headers.a,
          typeof session,
        ],
      },
    },
    httpInterceptors: [new First(), {}, { onCreate }],
  });
  t.deepEqual((await send(url, '{ all }', { a: 'b' })).body.data.all, [
    'ana',
    'acme',
    'own',
    'b',
    'undefined',
  ]);
});

test('setHeader replaces a header and adds a cookie, on results, failures and streams', async (t) => {
  const { url } = await intercept(t, ({ setHeader }) => {
    setHeader('Cache-Control', 'public');
    setHeader('cache-control', 'private');
    setHeader('Set-Cookie', 'a=1');
    setHeader('Set-Cookie', 'b=2');
  });
  for (const query of ['{hello}', '{nope}', 'subscription{count(to:1)}']) {
    const { headers } = await send(`${url}?query=${query}`);
    t.deepEqual([headers['cache-control'], headers['set-cookie']], ['private', ['a=1', 'b=2']]);
  }
});

test('setHeader sends each value of an array as a header of its own', async (t) => {
  const { url } = await intercept(t, ({ setHeader }) => {
    setHeader('Set-Cookie', ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2']);
    setHeader('Set-Cookie', 'c=3');
    setHeader('Link', 'old');
    setHeader('Link', ['</a>', '</b>']);
  });
  const { headers } = await send(url, '{ hello }');
  t.deepEqual(headers['set-cookie'], ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2', 'c=3']);
  t.is(headers.link, '</a>, </b>');
});

const forbidden = [
  ['X-A', ['a', 'a\r\nX-Injected: b']],
  ['X-A', 'a\r\nX-Injected: b'],
  ['X-A', 'a\nX-Injected: b'],
  ['X-Injected: b\r\nX-A', 'a'],
  ['Content-Length', '1'],
  ['Transfer-Encoding', 'chunked'],
];

for (const [name, value] of forbidden) {
  test(`setHeader refuses ${JSON.stringify([name, value])}`, async (t) => {
    const { url, logs } = await intercept(t, (http) => http.setHeader(name, value));
    const { status, headers, error } = await send(url, '{ hello }');
    t.deepEqual(
      [status, error.message, headers['x-a'], headers['x-injected']],
      [500, 'Unexpected error.', undefined, undefined],
    );
    t.true(logs[0].err instanceof TypeError);
  });
}

test('a client that leaves during onCreate aborts its signal, and nothing more runs', async (t) => {
  const pause = gate();
  const calls = [];
  async function onCreate(http) {
    calls.push(http);
    await pause.wait();
    http.setHeader('X-Late', 'harmless');
  }
  const { url, port, seen, logs, server } = await start(t, {
    httpInterceptors: [{ onCreate }, { onCreate }],
  });
  const { socket } = await dial(t, port);
  socket.write(head('GET', '/graphql?query=subscription{flood(size:1)}', { accept: SSE }));
  await pause.reached;
  socket.destroy();
  await until(() => calls[0].signal.aborted);
  pause.release();
  await send(new URL('/health', url));
  t.deepEqual([calls.length, seen.pulled, logs, server.stats().operations], [1, 0, [], 0]);
});

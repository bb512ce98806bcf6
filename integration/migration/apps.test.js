// One suite for each app, before and after its move. Only the server file differs.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { createClient as createSseClient } from 'graphql-sse';
import { createClient as createSocketClient } from 'graphql-ws';
import WebSocket from 'ws';
import { post, startProgram, until } from './program.js';

const ORIGIN = 'https://app.example.com';

const CLIENTS = {
  socket: (url, headers) =>
    createSocketClient({
      url: url.replace('http', 'ws'),
      retryAttempts: 0,
      webSocketImpl: class extends WebSocket {
        constructor(address, protocols) {
          super(address, protocols, { headers });
        }
      },
    }),
  SSE: (url, headers) => createSseClient({ url, headers, retryAttempts: 0 }),
};

// Each app keeps the transport that it had, and gains the other.
describeApp('apollo/before.js', ['socket']);
describeApp('apollo/after.js', ['socket', 'SSE']);
describeApp('yoga/before.js', ['SSE']);
describeApp('yoga/after.js', ['SSE', 'socket']);

function cookiesOf({ headers }) {
  return {
    cookie: headers
      .getSetCookie()
      .map((line) => line.split(';')[0])
      .join('; '),
  };
}

function problemsOf({ errors }) {
  return errors.map(({ message, path, extensions }) => ({ message, path, extensions }));
}

function describeApp(file, transports) {
  describe(file, { timeout: 120_000 }, () => {
    let app;
    before(
      async () =>
        (app = await startProgram(file, { SESSION_SECRET: 'only for this test', NODE_ENV: 'production' })),
    );
    after(() => app.stop());

    const ask = (query, headers) => post(app.url, query, headers);
    const rest = async (path, headers) => (await fetch(new URL(path, app.url), { headers })).json();
    const login = async (name) => cookiesOf(await ask(`mutation { login(name: "${name}") { name } }`));
    const listeners = (count) => until(async () => (await rest('/api/stats')).listeners === count);

    test('a login sets a cookie that GraphQL and REST both read', async () => {
      const answer = await ask('mutation { login(name: "ana") { name } }');
      assert.deepEqual(answer.data, { login: { name: 'ana' } });
      assert.match(answer.headers.get('set-cookie'), /httponly/i);
      assert.deepEqual((await ask('{ me { name } }', cookiesOf(answer))).data, { me: { name: 'ana' } });
      assert.deepEqual(await rest('/api/me', cookiesOf(answer)), { name: 'ana' });
      assert.deepEqual((await ask('{ me { name } }')).data, { me: null });
      assert.deepEqual(await rest('/api/me'), { name: null });
    });

    test('a logout clears the cookie', async () => {
      const answer = await ask('mutation { logout }', await login('ana'));
      assert.match(answer.headers.get('set-cookie'), /^session=;/);
      assert.deepEqual((await ask('{ me { name } }', cookiesOf(answer))).data, { me: null });
    });

    test('interleaved requests each have their own session', async () => {
      const names = Array.from({ length: 60 }, (_, i) => ['ana', 'ben', 'eva', undefined][i % 4]);
      const seen = names.map(
        async (name) => (await ask('{ me { name } }', name && (await login(name)))).data.me?.name,
      );
      assert.deepEqual(await Promise.all(seen), names);
    });

    test('a DataLoader batches within a request, and keeps nothing for the next', async () => {
      // Often enough for the operation to be compiled.
      for (let round = 0; round < 20; round++) {
        const { userQueries } = await rest('/api/stats');
        const { data } = await ask('{ posts { author { name } } }');
        assert.deepEqual(
          data.posts.slice(0, 3).map((each) => each.author.name),
          ['ana', 'ben', 'ana'],
        );
        assert.equal((await rest('/api/stats')).userQueries, userQueries + 1);
      }
    });

    test('extensions.http sets the status and headers, and is not sent', async () => {
      const refused = await ask('mutation { addPost(title: "No") { id } }');
      assert.equal(refused.status, 401);
      assert.deepEqual(problemsOf(refused), [
        { message: 'Log in first.', path: ['addPost'], extensions: { code: 'UNAUTHENTICATED' } },
      ]);
      const busy = await ask('{ export }');
      assert.deepEqual([busy.status, busy.headers.get('retry-after')], [429, '30']);
      assert.deepEqual(busy.errors[0].extensions, { code: 'BUSY' });
    });

    test("the app's own errors are formatted, and others are hidden", async () => {
      const missing = await ask('{ post(id: 99) { id } }');
      assert.deepEqual([missing.status, missing.data], [200, { post: null }]);
      assert.deepEqual(problemsOf(missing), [
        { message: 'No post 99.', path: ['post'], extensions: { code: 'NOT_FOUND' } },
      ]);
      assert.deepEqual(problemsOf(await ask('{ report }')), [
        { message: 'Unexpected error.', path: ['report'], extensions: { code: 'INTERNAL_SERVER_ERROR' } },
      ]);
    });

    test('a bad document is a 400 that names the cause', async () => {
      for (const [query, code, message] of [
        ['{ nothing }', 'GRAPHQL_VALIDATION_FAILED', /Cannot query field "nothing"/],
        ['{', 'GRAPHQL_PARSE_FAILED', /Syntax Error/],
      ]) {
        const { status, errors } = await ask(query);
        assert.deepEqual([status, errors[0].extensions.code], [400, code]);
        assert.match(errors[0].message, message);
      }
    });

    test("the app's own site may send cookies", async () => {
      const preflight = await fetch(app.url, {
        method: 'OPTIONS',
        headers: {
          origin: ORIGIN,
          'access-control-request-method': 'POST',
          'access-control-request-headers': 'content-type',
        },
      });
      for (const { headers } of [preflight, await ask('{ me { name } }', { origin: ORIGIN })]) {
        assert.equal(headers.get('access-control-allow-origin'), ORIGIN);
        assert.equal(headers.get('access-control-allow-credentials'), 'true');
      }
    });

    for (const transport of transports) {
      function subscribe(t, headers) {
        const client = CLIENTS[transport](app.url, headers);
        const results = client.iterate({ query: 'subscription { postAdded { title author { name } } }' });
        t.after(() => client.dispose());
        return results;
      }

      test(`by ${transport}, each subscriber hears the others' posts, until it leaves`, async (t) => {
        const [ana, ben] = [await login('ana'), await login('ben')];
        const streams = [subscribe(t, ana), subscribe(t, ben)];
        const heard = streams.map(async (results) => (await results.next()).value.data.postAdded);
        await listeners(2);
        await ask('mutation { addPost(title: "First") { id } }', ana);
        await ask('mutation { addPost(title: "Second") { id } }', ben);
        assert.deepEqual(await Promise.all(heard), [
          { title: 'Second', author: { name: 'ben' } },
          { title: 'First', author: { name: 'ana' } },
        ]);
        for (const results of streams) await results.return();
        await listeners(0);
      });

      test(`by ${transport}, a subscriber with a forged cookie is refused`, async (t) => {
        const cookie = `session=${btoa('{"name":"ana"}')}; session.sig=forged`;
        const refusal = await subscribe(t, { cookie })
          .next()
          .then(
            ({ value }) => value.errors,
            (thrown) => thrown,
          );
        // Yoga applies extensions.http to a stream that has not begun, and its client then reads no body.
        if (file === 'yoga/before.js') assert.equal(refusal.response.status, 401);
        else assert.equal(refusal[0].message, 'Log in first.');
      });
    }
  });
}

import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { connect, constants } from 'node:http2';
import { describe, test } from 'node:test';
import { ForbiddenException } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { codeFirst, serverOf } from './dist/module.js';
import { ADAPTERS, as, dropSpareConnections, start, until } from './harness.js';

const read = (path) => `{ fromContext(path: "${path}") }`;

for (const adapter of Object.keys(ADAPTERS)) {
  describe(adapter, () => {
    test('one Passport guard serves HTTP, sockets and execute, with users interleaved', async (t) => {
      const { http, socket, server } = await start(t, adapter, codeFirst({}));
      const ways = [
        http,
        socket,
        (query, headers) => socket(query, { token: headers.authorization?.slice('Bearer '.length) }),
        (query, headers) => server.execute({ query, headers }),
      ];
      const names = Array.from({ length: 40 }, (_, i) => `user ${i}`);
      const results = await Promise.all(names.map((name, i) => ways[i % ways.length]('{ me }', as(name))));
      assert.deepEqual(
        results.map(({ data }) => data.me),
        names,
      );
      for (const ask of ways) {
        for (const headers of [{}, { authorization: 'Bearer forged' }])
          assert.equal((await ask('{ me }', headers)).errors[0].extensions.code, 'UNAUTHENTICATED');
      }
    });

    test("req is the adapter's own on HTTP, whatever the headers", async (t) => {
      const { http } = await start(t, adapter, codeFirst({}));
      const query = read(adapter === 'fastify' ? 'req.raw.marked' : 'req.marked');
      for (const headers of [{}, { 'set-cookie': 'a=b' }])
        assert.equal((await http(query, headers)).data.fromContext, 'by middleware');
      assert.equal((await http(read('req.body.query'))).data.fromContext, read('req.body.query'));
    });

    test('a socket shows its parameters, up to a bound, and the context function adds to them', async (t) => {
      const context = ({ req, connectionParams }) => ({ req, team: connectionParams.team });
      const { socket } = await start(t, adapter, codeFirst({ context }));
      const ask = async (path) => (await socket(read(path), { team: 'red' })).data.fromContext;
      const paths = [
        'team',
        'req.connectionParams.team',
        'req.extra.request.headers.upgrade',
        'req.ip',
        'res',
      ];
      assert.deepEqual(await Promise.all(paths.map(ask)), ['red', 'red', 'websocket', '127.0.0.1', null]);
      await assert.rejects(socket('{ me }', { team: 'x'.repeat(33_000) }), { code: 4403, reason: /32 KiB/ });
    });

    test('a request-scoped provider is made once for each operation', async (t) => {
      const { http } = await start(t, adapter, codeFirst({ context: { unused: true } }));
      const results = await Promise.all(
        ['ana', 'bo'].map((name) => http('{ a: visitor b: visitor }', { 'x-name': name })),
      );
      assert.deepEqual(
        results.map(({ data }) => Object.values(data).sort()),
        [
          ['ana 1', 'ana 2'],
          ['bo 1', 'bo 2'],
        ],
      );
    });

    test("a mutation's cookies and Nest's CORS headers are sent", async (t) => {
      const prepare = (app) => app.enableCors({ origin: ['https://app.example'] });
      const { post } = await start(t, adapter, codeFirst({}), { prepare });
      const { headers } = await post('mutation { logIn }', { origin: 'https://app.example' });
      const cookies = headers.getSetCookie().map((cookie) => cookie.split(';')[0]);
      assert.deepEqual(cookies.sort(), ['session=ana', 'theme=dark']);
      assert.equal(headers.get('access-control-allow-origin'), 'https://app.example');
      assert.match(headers.get('vary'), /Origin/);
    });

    test('an HttpException is shown, and any other error is masked and logged', async (t) => {
      const { http, logged } = await start(t, adapter, codeFirst({}));
      assert.deepEqual((await http('{ conflict }')).errors, [
        {
          message: 'Taken.',
          locations: [{ line: 1, column: 3 }],
          path: ['conflict'],
          extensions: {
            code: 'INTERNAL_SERVER_ERROR',
            status: 409,
            originalError: { message: 'Taken.', error: 'Conflict', statusCode: 409 },
          },
        },
      ]);
      assert.deepEqual(logged, []);
      assert.equal((await http('{ broken }')).errors[0].message, 'Unexpected error.');
      assert.match(logged.at(-1), /hunter2.*Molinillo/s);
    });

    test('an HttpException from the context function sets the status', async (t) => {
      const context = () => Promise.reject(new ForbiddenException());
      const { post } = await start(t, adapter, codeFirst({ context }));
      assert.equal((await post('{ me }', { accept: 'application/graphql-response+json' })).status, 403);
    });

    test('serves large results, GraphiQL and refusals', async (t) => {
      const { http, url } = await start(t, adapter, codeFirst({}));
      assert.equal((await http('{ large(length: 5000000) }')).data.large.length, 5_000_000);
      assert.match(await (await fetch(url, { headers: { accept: 'text/html' } })).text(), /graphiql/);
      assert.equal((await fetch(url, { method: 'OPTIONS' })).status, 204);
      assert.equal((await fetch(url, { method: 'HEAD' })).status, 405);
      for (const type of ['text/plain', 'application/x-www-form-urlencoded', 'image/png']) {
        const answer = await fetch(url, {
          method: 'POST',
          headers: { 'content-type': type },
          body: 'query={me}',
        });
        assert.match((await answer.json()).errors[0].message, /Content-Type/);
      }
    });

    test('a client that leaves cancels its operation', async (t) => {
      const { app, post, server } = await start(t, adapter, codeFirst({}));
      const leaving = new AbortController();
      const refused = assert.rejects(post('{ slow }', {}, leaving.signal));
      await until(() => server.stats().operations === 1);
      leaving.abort();
      await refused;
      await until(() => server.stats().operations === 0);
      dropSpareConnections(app);
    });
  });
}

test('an HTTP/2 client that cancels during a hook of Fastify starts nothing', async (t) => {
  const app = await NestFactory.create(codeFirst({}), new ADAPTERS.fastify({ http2: true }), {
    logger: false,
  });
  const hook = new EventEmitter();
  const fastify = app.getHttpAdapter().getInstance();
  fastify.addHook('preHandler', (_request, reply, done) => {
    reply.raw.on('close', () => setImmediate(() => hook.emit('left', done())));
    hook.emit('arrived');
  });
  await app.listen(0, '127.0.0.1');
  const session = connect(await app.getUrl());
  t.after(() => (session.destroy(), app.close()));
  const stream = session.request({ ':path': '/graphql?query=subscription{notes{text}}', ...as('ana') });
  await once(hook, 'arrived');
  stream.close(constants.NGHTTP2_CANCEL);
  await once(hook, 'left');
  assert.equal(serverOf(app.get(GraphQLModule)).stats().operationsStarted, 0);
});

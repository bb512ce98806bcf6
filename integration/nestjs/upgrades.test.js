import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { describe, test } from 'node:test';
import fastifyWebsocket from '@fastify/websocket';
import { ForbiddenException } from '@nestjs/common';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { codeFirst, withMiddleware } from './dist/module.js';
import { ADAPTERS, start, until } from './harness.js';

const KEY = { 'x-key': 'open' };
const TYPENAME = { data: { __typename: 'Query' } };

function requireKey(req, res, next) {
  if (req.headers['x-key'] === KEY['x-key']) return next();
  res.statusCode = 401;
  res.end('No key.');
}

const guards = {
  answers: requireKey,
  'answers late': (req, res, next) => setTimeout(requireKey, 10, req, res, next),
  throws: (req, _res, next) => {
    if (!req.headers['x-key']) throw new ForbiddenException();
    next();
  },
};

/** The result of a query on a socket whose upgrade has these headers, or the status that refused the upgrade. */
async function ask(url, headers = {}, query = '{ __typename }') {
  const client = createClient({
    url: url.replace('http', 'ws'),
    webSocketImpl: class extends WebSocket {
      constructor(address, protocol) {
        super(address, protocol, { headers });
      }
    },
    retryAttempts: 0,
  });
  try {
    return (await client.iterate({ query }).next()).value;
  } catch (error) {
    return Number(/response: (\d+)/.exec(error.message)[1]);
  } finally {
    await Promise.resolve(client.dispose()).catch(() => {});
  }
}

for (const adapter of Object.keys(ADAPTERS)) {
  describe(adapter, () => {
    for (const [name, guard] of Object.entries(guards)) {
      test(`middleware that ${name} guards sockets as it guards HTTP`, async (t) => {
        const { url, post } = await start(t, adapter, withMiddleware(guard, {}));
        const { status } = await post('{ __typename }');
        assert([401, 403].includes(status));
        assert.equal(await ask(url), status);
        for (const suffix of ['/', '?a=1']) assert.equal(typeof (await ask(url + suffix)), 'number');
        assert.deepEqual(await ask(url, KEY), TYPENAME);
      });
    }

    test('middleware from app.use guards sockets, and hears that the upgrade is over', async (t) => {
      const statuses = [];
      const log = (_req, res, next) => (res.on('finish', () => statuses.push(res.statusCode)), next());
      const prepare = (app) => app.use(log).use(requireKey);
      const { url } = await start(t, adapter, codeFirst({ socketInterceptors: [] }), { prepare });
      assert.deepEqual([await ask(url), await ask(url, KEY)], [401, TYPENAME]);
      assert.deepEqual(statuses, [401, 101]);
    });

    test("a socket's operations see the user that middleware found", async (t) => {
      const signIn = (req, _res, next) => ((req.user = { name: req.headers['x-name'] }), next());
      const { url } = await start(t, adapter, withMiddleware(signIn, {}));
      const query = '{ fromContext(path: "req.user.name") }';
      const results = await Promise.all(['ana', 'bo'].map((name) => ask(url, { 'x-name': name }, query)));
      assert.deepEqual(
        results.map(({ data }) => data.fromContext),
        ['ana', 'bo'],
      );
    });

    test('an app that has set up its sockets gets them with no middleware', async (t) => {
      for (const config of [
        { subscriptions: true },
        { subscriptions: { 'graphql-ws': true } },
        { authenticate: () => ({ id: 'ana' }) },
        { socketInterceptors: [{ onConnect: () => true }] },
      ]) {
        const { url } = await start(t, adapter, withMiddleware(requireKey, config));
        assert.deepEqual(await ask(url), TYPENAME);
      }
    });

    test('subscriptions: false serves HTTP and no socket', async (t) => {
      for (const subscriptions of [false, { 'graphql-ws': false }, {}]) {
        const config = { subscriptions, socketInterceptors: [{ onConnect: () => true }] };
        const { url, http } = await start(t, adapter, codeFirst(config));
        assert.equal(await ask(url), 400);
        assert.deepEqual(await http('{ __typename }'), TYPENAME);
      }
    });

    test('an upgrade that middleware holds ends when its client leaves, or with the app', async (t) => {
      const held = [];
      const hold = (req, _res, next) => held.push({ socket: req.socket, next });
      const { app, url, server } = await start(t, adapter, withMiddleware(hold, {}));
      const open = () =>
        new WebSocket(url.replace('http', 'ws'), 'graphql-transport-ws').on('error', () => {});
      const leaving = open();
      await until(() => held.length === 1);
      leaving.terminate();
      await until(() => held[0].socket.destroyed);
      held[0].next();
      open();
      await until(() => held.length === 2);
      assert.deepEqual([server.stats().sockets, server.stats().operationsStarted], [0, 0]);
      await app.close();
      assert(held[1].socket.destroyed);
    });

    test('an upgrade that is pipelined behind a running request closes its connection', async (t) => {
      const { url, http } = await start(t, adapter, codeFirst({}));
      const socket = dial(new URL(url).port, '127.0.0.1').resume();
      const get = (target, lines = '') => `GET ${target} HTTP/1.1\r\nHost: localhost\r\n${lines}\r\n`;
      socket.write(
        get('/graphql?query={slow}') + get('/graphql', 'Connection: Upgrade\r\nUpgrade: websocket\r\n'),
      );
      await once(socket, 'close');
      assert.deepEqual(await http('{ __typename }'), TYPENAME);
    });

    for (const [path, targets] of Object.entries({
      '/t/:tenant/graphql': ['/t/acme/graphql'],
      '/graphql/*': ['/graphql', '/graphql/Name', '/graphql/a/b'],
    })) {
      test(`the path ${path} serves HTTP and sockets`, async (t) => {
        const { url } = await start(t, adapter, codeFirst({ path }), { path: '' });
        for (const target of targets) {
          assert.deepEqual(await (await fetch(`${url}${target}?query={__typename}`)).json(), TYPENAME);
          assert.deepEqual(await ask(url + target), TYPENAME);
        }
      });
    }
  });
}

test("Fastify's hooks guard sockets, beside those of @fastify/websocket", async (t) => {
  const prepare = (app) => {
    const fastify = app.getHttpAdapter().getInstance();
    fastify.register(fastifyWebsocket);
    fastify.addHook('preHandler', async (request, reply) => {
      if (!request.headers['x-key']) return reply.code(401).send();
    });
    fastify.register(async (scope) => scope.get('/own', { websocket: true }, (ws) => ws.close(4000)));
  };
  const { url } = await start(t, 'fastify', codeFirst({}), { prepare });
  assert.deepEqual([await ask(url), await ask(url, KEY)], [401, TYPENAME]);
  const own = new WebSocket(new URL('/own', url.replace('http', 'ws')), { headers: KEY });
  assert.equal((await once(own, 'close'))[0], 4000);
});

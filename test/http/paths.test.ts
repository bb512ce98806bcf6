import test from 'ava';
import { createServer } from '../../lib/index.js';
import { create, host, testOn, WORLD } from '../engine/fixture.js';
import { ask } from '../socket/fixture.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';
import { send } from './fixture.js';

const typeDefs = 'type Query { url: String }';
const resolvers = { Query: { url: (_, __, { http, session }) => (http ?? session).url } };

const patterns = {
  '/t/:tenant/graphql': {
    served: ['/t/acme/graphql', '/t/a%2Fb/graphql/', '/t/acme/graphql?a=1'],
    others: ['/t//graphql', '/t/graphql', '/t/a/b/graphql', '/t/acme/graphql/more', '/t/acme/graphqlx'],
  },
  '/graphql/*': {
    served: ['/graphql', '/graphql/', '/graphql/GetUser', '/graphql/a/b/?a=1'],
    others: ['/graphqlx', '/', '/other/graphql/a'],
  },
  '/:tenant/v1.0/*': { served: ['/a/v1.0', '/a/v1.0/Name'], others: ['/a/v1x0', '/v1.0'] },
  '/:tenant': { served: ['/a', '/a/'], others: ['/', '/a/b'] },
};

for (const [path, { served, others }] of Object.entries(patterns)) {
  testOn('uws', 'node')(`the path ${path} is a pattern for requests and sockets`, async (t) => {
    const { url, port } = await serve(t, { typeDefs, resolvers, path });
    const origin = `127.0.0.1:${port}`;
    for (const target of served) {
      const result = { data: { url: target } };
      t.deepEqual((await send(`http://${origin}${target}`, '{ url }')).body, result);
      t.deepEqual(await ask(await connect(t, `ws://${origin}${target}`), '{ url }'), result);
    }
    for (const target of others) {
      t.is((await send(`http://${origin}${target}`, '{ url }')).status, 404, target);
      await t.throwsAsync(connect(t, `ws://${origin}${target}`), { message: /404/ }, target);
    }
    t.deepEqual((await send(`http://${origin}/health`)).body, { status: 'ok' });
    t.is((await send(`${url}?query={url}`)).status, 200);
    t.false(url.includes('*'));
  });
}

testOn('uws', 'node')('fallback gets the paths that a pattern leaves', async (t) => {
  const fallback = () => new Response('own');
  const { port } = await serve(t, { typeDefs, resolvers, path: '/t/:tenant/graphql/*', fallback });
  t.is((await send(`http://127.0.0.1:${port}/t/acme/logo`)).text, 'own');
  t.is((await send(`http://127.0.0.1:${port}/t/acme/graphql/Url`, '{ url }')).type.endsWith('json'), true);
});

test('attach follows a pattern, and refuses one that shares a path with another', async (t) => {
  const { server } = create(t, { path: '/t/:tenant/graphql' });
  const { http, wsOrigin } = await host(t, (_, res) => res.writeHead(404).end());
  server.attach(http);
  t.deepEqual(await ask(await connect(t, `${wsOrigin}/t/acme/graphql`), '{ hello }'), WORLD);
  await t.throwsAsync(connect(t, `${wsOrigin}/t/acme/other`), { message: /404/ });
  for (const path of ['/t/acme/:name', '/t/*', '/t/acme/graphql/', '/t/:id/graphql/*'])
    t.throws(() => create(t, { path }).server.attach(http), { message: /"path"/ }, path);
  for (const path of ['/t/:tenant/admin', '/t/:tenant'])
    t.notThrows(() => create(t, { path }).server.attach(http));
});

test('a pattern that the engines cannot match is refused by name', (t) => {
  for (const path of ['/a/*/b', '/a*', '/a/**', '/a:b', '/:', '/:a.b', '/:a?', '/a/{b}', 'graphql/*'])
    t.throws(() => createServer({ typeDefs, path }), { message: /"path" must be/ }, path);
});

import test from 'ava';
import { buildSchema, GraphQLObjectType, GraphQLSchema, GraphQLString } from 'graphql';
import { createPubSub } from '../../lib/index.js';
import { hubOf } from '../../lib/pubsub/pubsub.js';
import { testOn } from '../engine/fixture.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';
import { authenticate, send, start } from './fixture.js';

const BROWSER = { accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8' };
const WORLD = { data: { hello: 'world' } };

test('?sdl is a schema that can be built, with its applied directives', async (t) => {
  const { url } = await start(t);
  const { type, text } = await send(`${url}?sdl`);
  t.is(type, 'application/graphql');
  t.true(text.includes('secret: String @authorize(roles: ["admin"], apply: VALIDATION)'));
  t.truthy(buildSchema(text).getSubscriptionType());
});

test('?sdl shows the directives of a code-first schema, and can be built too', async (t) => {
  const secret = {
    type: GraphQLString,
    extensions: { directives: { authorize: { roles: ['admin'], apply: 'VALIDATION' } } },
  };
  const schema = new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields: { secret } }) });
  const { url } = await serve(t, { schema });
  const { text } = await send(`${url}?sdl`);
  t.true(text.includes('secret: String @authorize(roles: ["admin"], apply: VALIDATION)'), text);
  t.notThrows(() => buildSchema(text));
});

test('the SDL and the IDE follow introspection', async (t) => {
  const onCreate = ({ headers }, request) => headers['x-staff'] && request.allowIntrospection();
  const { url } = await start(t, { introspection: false, httpInterceptors: [{ onCreate }] });
  t.like(await send(`${url}?sdl`), { status: 404 });
  t.like(await send(url, undefined, BROWSER), { status: 404 });
  t.like(await send(`${url}?sdl`, undefined, { 'x-staff': 'yes' }), { status: 200 });
  const explicit = await start(t, { introspection: false, ide: true });
  t.like(await send(explicit.url, undefined, BROWSER), { status: 200, type: 'text/html' });
});

test('a browser gets the IDE, unless its URL holds an operation', async (t) => {
  const { url } = await start(t);
  t.like(await send(url, undefined, BROWSER), { status: 200, type: 'text/html' });
  t.deepEqual((await send(`${url}?query={hello}`, undefined, BROWSER)).body, WORLD);
  t.like(await send(url), { status: 400 });
  t.like(await send(`${url}?ide=../package.json`), { status: 404 });
});

test("requireAuthorization guards both, but for an IDE that is 'public'; /health stays open", async (t) => {
  for (const ide of [true, 'public']) {
    const { url } = await start(t, { authenticate, requireAuthorization: true, ide });
    t.like(await send(`${url}?sdl`), { status: 401 });
    t.like(await send(url, undefined, BROWSER), { status: ide === 'public' ? 200 : 401 });
    for (const target of [url, `${url}?sdl`])
      t.like(await send(target, undefined, { ...BROWSER, authorization: 'Bearer ana' }), { status: 200 });
    t.like(await send(new URL('/health', url)), { status: 200 });
  }
});

test('/health is 200, or 503 while the broker is down', async (t) => {
  const pubsub = createPubSub();
  let healthy;
  Object.defineProperty(hubOf(pubsub).broker, 'healthy', { get: () => healthy });
  const health = new URL('/health', (await start(t, { pubsub })).url);
  for (healthy of [true, false, true]) {
    const status = healthy ? 200 : 503;
    t.like(await send(health), { status, headers: { 'cache-control': 'no-store' } });
    t.like(await send(health, undefined, {}, { method: 'HEAD' }), { status });
  }
});

for (const methods of [['any'], ['get', 'post', 'options', 'head']]) {
  testOn('uws')(`wildcard routes on server.app take nothing of the server's: ${methods}`, async (t) => {
    const { server, url, wsUrl } = await start(t);
    server.app.get('/version', (res) => res.end('1'));
    for (const method of methods)
      for (const pattern of ['/*', '/:name']) server.app[method](pattern, (res) => res.end('own'));
    t.is((await send(new URL('/version', url))).text, '1');
    for (const path of ['/', '/other', '/graphql/below']) t.is((await send(new URL(path, url))).text, 'own');
    t.deepEqual((await send(url, '{ hello }')).body, WORLD);
    t.deepEqual((await send(`${url}?query={hello}`)).body, WORLD);
    t.like(await send(url, undefined, {}, { method: 'OPTIONS' }), { status: 204 });
    t.deepEqual((await send(new URL('/health', url))).body, { status: 'ok' });
    t.is((await connect(t, wsUrl)).ack.type, 'connection_ack');
  });
}

for (const path of ['/api/v1', '/']) {
  test(`the path ${path} serves every transport, and no other does`, async (t) => {
    const { url, wsUrl } = await start(t, { path });
    t.is(new URL(url).pathname, path);
    t.deepEqual((await send(url, '{ hello }')).body, WORLD);
    t.is((await connect(t, wsUrl)).ack.type, 'connection_ack');
    t.like(await send(new URL('/graphql?query={hello}', url)), { status: 404 });
  });
}

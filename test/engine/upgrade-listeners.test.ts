import { once } from 'node:events';
import fastifyWebsocket from '@fastify/websocket';
import test from 'ava';
import Fastify from 'fastify';
import WebSocket, { WebSocketServer } from 'ws';
import { dial, rawPost } from '../http/fixture.js';
import { ask } from '../socket/fixture.js';
import { connect } from '../support/socket.js';
import { create, host, WORLD } from './fixture.js';

const greeting = async (url) => {
  const ws = new WebSocket(url);
  const [data] = await once(ws, 'message');
  ws.terminate();
  return String(data);
};

const greet = (ws) => ws.send('own');

function catchAll() {
  const own = new WebSocketServer({ noServer: true });
  return (req, socket, rest) => own.handleUpgrade(req, socket, rest, greet);
}

const neighbours = {
  'ws on another path': (server) => new WebSocketServer({ server, path: '/own' }).on('connection', greet),
  'ws on every path': (server) => new WebSocketServer({ server }).on('connection', greet),
  'a prepended listener': (server) => server.prependListener('upgrade', catchAll()),
  'a listener for one upgrade': (server) => server.once('upgrade', catchAll()),
  'a listener that has removed all others': (server) =>
    server.removeAllListeners('upgrade').on('upgrade', catchAll()),
  'a proxy that rewrites its own path to ours': (server) => {
    const serve = catchAll();
    server.on('upgrade', (req, socket, rest) => serve(Object.assign(req, { url: '/graphql' }), socket, rest));
  },
};

for (const [name, addNeighbour] of Object.entries(neighbours)) {
  for (const order of ['before', 'after']) {
    test(`each path has one owner, with ${name} added ${order} attach`, async (t) => {
      const { server } = create(t);
      const { http, wsOrigin } = await host(t);
      if (order === 'before') addNeighbour(http);
      server.attach(http);
      if (order === 'after') addNeighbour(http);
      t.deepEqual(await ask(await connect(t, `${wsOrigin}/graphql`), '{ hello }'), WORLD);
      t.is(await greeting(`${wsOrigin}/own`), 'own');
      t.is(server.stats().sockets, 1);
    });
  }
}

for (const order of ['before register', 'before listen', 'after listen']) {
  test(`@fastify/websocket keeps its routes when attach comes ${order}`, async (t) => {
    const { server } = create(t);
    const app = Fastify();
    t.teardown(() => app.close());
    if (order === 'before register') server.attach(app.server);
    await app.register(fastifyWebsocket);
    app.get('/own', { websocket: true }, greet);
    app.all('/graphql', (request, reply) => void server.handler(request.raw, reply.hijack().raw));
    if (order === 'before listen') server.attach(app.server);
    const origin = (await app.listen({ port: 0, host: '127.0.0.1' })).replace('http', 'ws');
    if (order === 'after listen') server.attach(app.server);
    t.deepEqual(await ask(await connect(t, `${origin}/graphql`), '{ hello }'), WORLD);
    t.is(await greeting(`${origin}/own`), 'own');
    await server.close();
  });
}

test("upgrades that a second server passes on, as Fastify's does for localhost, have one owner too", async (t) => {
  const { server } = create(t);
  const [main, second] = [await host(t), await host(t)];
  second.http.on('upgrade', main.http.emit.bind(main.http, 'upgrade'));
  main.http.on('upgrade', catchAll());
  server.attach(main.http);
  t.deepEqual(await ask(await connect(t, `${second.wsOrigin}/graphql`), '{ hello }'), WORLD);
  t.is(await greeting(`${second.wsOrigin}/own`), 'own');
});

test('the path goes back to the other listeners when its last server closes', async (t) => {
  const [first, second] = [create(t).server, create(t, { path: '/second' }).server];
  const { http, wsOrigin } = await host(t);
  const [kept, removed] = [catchAll(), catchAll()];
  http.on('upgrade', kept).on('upgrade', removed);
  first.attach(http);
  second.attach(http);
  http.off('upgrade', removed);
  await first.close();
  t.is(await greeting(`${wsOrigin}/graphql`), 'own');
  t.deepEqual(await ask(await connect(t, `${wsOrigin}/second`), '{ hello }'), WORLD);
  await second.close();
  t.is(await greeting(`${wsOrigin}/second`), 'own');
  t.deepEqual([http.rawListeners('upgrade'), http.listenerCount('newListener')], [[kept], 0]);
});

test("a POST to our path that offers h2c is served, and not left to the host's ws server", async (t) => {
  const { server } = create(t);
  const { http, port } = await host(t, server.handler);
  new WebSocketServer({ server: http, path: '/own' });
  server.attach(http);
  const client = await dial(t, port);
  client.socket.write(rawPost('{"query":"{hello}"}', { connection: 'Upgrade', upgrade: 'h2c' }));
  await client.sees('\r\n\r\n');
  t.regex(client.text, /^HTTP\/1.1 200/);
});

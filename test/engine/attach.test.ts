import { once } from 'node:events';
import test from 'ava';
import express from 'express';
import WebSocket, { WebSocketServer } from 'ws';
import { dial, head, rawPost, send } from '../http/fixture.js';
import { ask, listen, next } from '../socket/fixture.js';
import { connect } from '../support/socket.js';
import { create, host, SAID, WORLD } from './fixture.js';

test("sockets are served on the host's port, beside its own, until close", async (t) => {
  const { server, say } = create(t);
  const { http, origin, wsOrigin } = await host(t, (_, res) => res.end('own'));
  const own = new WebSocketServer({ noServer: true });
  server.attach(http);
  server.attach(http);
  http.on('upgrade', (req, socket, rest) => {
    if (req.url === '/own') own.handleUpgrade(req, socket, rest, (ws) => ws.close(4000));
  });
  const ownCode = async () => (await once(new WebSocket(`${wsOrigin}/own`), 'close'))[0];

  const socket = await connect(t, `${wsOrigin}/graphql?a=1`);
  await listen(socket, '1', SAID);
  await say('a');
  t.deepEqual(await socket.next(), next('1', { said: 'a' }));
  t.is(await ownCode(), 4000);

  await server.close();
  t.is((await socket.closed).code, 1001);
  t.deepEqual([await ownCode(), (await send(origin)).text, http.listenerCount('upgrade')], [4000, 'own', 1]);
  t.throws(() => server.attach(http), { message: /closed/ });
});

test('an upgrade that nobody listens for is the plain request that it was before', async (t) => {
  const [first, second] = [create(t).server, create(t, { path: '/second' }).server];
  const { http, port, wsOrigin } = await host(t, (req, res) =>
    req.url === '/graphql' ? first.handler(req, res) : res.writeHead(404).end(),
  );
  first.attach(http);
  second.attach(http);
  for (const path of ['/graphql', '/second'])
    t.deepEqual(await ask(await connect(t, wsOrigin + path), '{ hello }'), WORLD);
  await t.throwsAsync(connect(t, `${wsOrigin}/other`), { message: /404/ });

  const client = await dial(t, port);
  client.socket.write(
    rawPost('{"query":"{hello}"}', { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c' }),
  );
  await client.sees('world');
  client.socket.write(head('GET', '/other'));
  await client.sees('404');
});

test('attach names a mistake', async (t) => {
  const { server } = create(t);
  const { http } = await host(t);
  t.throws(() => server.attach(express()), { instanceOf: TypeError, message: /node:http/ });
  server.attach(http);
  t.throws(() => create(t).server.attach(http), { message: /"path"/ });
});

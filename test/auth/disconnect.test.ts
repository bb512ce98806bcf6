import test from 'ava';
import { GraphQLError } from 'graphql';
import { gate, post, until } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { chat, heard, tokenFor, userOf } from './chat.js';
import { authenticate, bearer, brief, follow, run, streams } from './transports.js';

const ann = tokenFor('ann');
const SAID = { query: 'subscription { said { text } }' };
const ENDED = { errors: ['AUTH_NOT_AUTHENTICATED'] };

test("disconnectUser ends that user's sockets and streams, and nobody else's", async (t) => {
  const served = await chat(t);
  const sockets = [await served.listen(ann), await connect(t, served.wsUrl, { token: ann })];
  const others = [await served.listen(tokenFor('bob')), await served.listen(undefined)];
  const followed = ['SSE', 'multipart', 'Apollo multipart'].map((name) =>
    follow(streams[name](t, served, ann, SAID)),
  );
  await served.live(6);
  void served.server.disconnectUser('ann');
  await served.say('hi');
  for (const socket of sockets) {
    t.is((await socket.closed).code, 4403);
    t.deepEqual(socket.inbox, []);
  }
  for (const next of followed) t.deepEqual([await next(), await next()], [ENDED, undefined]);
  for (const socket of others) t.deepEqual(await heard(socket), { data: { said: { text: 'hi' } } });
});

test('it needs no pubsub, and an id that is a string', async (t) => {
  const { server, wsUrl } = await chat(t, { pubsub: undefined });
  const socket = await connect(t, wsUrl, { token: ann });
  t.throws(() => server.disconnectUser(undefined), { instanceOf: TypeError });
  await server.disconnectUser('ann');
  t.is((await socket.closed).code, 4403);
});

test('running mutations answer; a query and the rest of a batch do not', async (t) => {
  const { server, url, wsUrl, slow } = await chat(t);
  const socket = await connect(t, wsUrl, { token: ann });
  socket.subscribe('m', 'mutation { slow }');
  const query = post(url, '{ slow }', bearer(ann));
  const items = [{ query: 'mutation { slow }' }, { query: '{ me }' }];
  const batch = post(url, items, { ...bearer(ann), accept: 'application/json' });
  await until(() => server.stats().operations === 3);
  await server.disconnectUser('ann');
  t.is((await query).status, 401);
  slow.release('done');
  t.deepEqual((await batch).body.map(brief), [{ data: { slow: 'done' } }, ENDED]);
  t.deepEqual(await heard(socket), { data: { slow: 'done' } });
  t.is((await socket.closed).code, 4403);
});

test('it goes by the user that was set last', async (t) => {
  const hook = (_, request) => void (request.query.includes('said') && request.setUser(userOf('own')));
  const served = await chat(t, {
    httpInterceptors: [{ onCreate: hook }],
    socketInterceptors: [{ onRequest: hook }],
  });
  const socket = await served.listen(tokenFor('bob'));
  const next = follow(streams.SSE(t, served, ann, SAID));
  await served.live(2);
  await served.server.disconnectUser('ann');
  t.is(served.server.stats().subscriptions, 2);
  await served.server.disconnectUser('own');
  t.deepEqual([await heard(socket), await next()], [ENDED, ENDED]);
  t.deepEqual(await run(socket, '{ me }'), { data: { me: 'bob' } });
});

test('it reaches a socket that is in onConnect', async (t) => {
  const held = gate();
  const { server, wsUrl } = await chat(t, { socketInterceptors: [{ onConnect: held.wait }] });
  const socket = await openSocket(t, wsUrl);
  socket.send({ type: 'connection_init', payload: { token: ann } });
  await held.reached;
  await server.disconnectUser('ann');
  held.release();
  await t.throwsAsync(socket.next(), { message: /4403/ });
});

test('it reaches a socket or a request whose token is being checked', async (t) => {
  const held = gate();
  let waiting = 0;
  const { server, url, wsUrl } = await chat(t, {
    authenticate: (token) => (waiting++, held.wait().then(() => authenticate(token))),
  });
  const refused = t.throwsAsync(connect(t, wsUrl, { token: ann }), { message: /4403/ });
  const requests = [ann, tokenFor('bob')].map((token) => post(url, '{ me }', bearer(token)));
  await until(() => waiting === 3);
  await Promise.all([server.disconnectUser('gus'), server.disconnectUser('ann')]);
  held.release();
  await refused;
  t.like(await Promise.all(requests), [{ status: 401 }, { status: 200 }]);
});

test('it revokes no token: only authenticate keeps the user out', async (t) => {
  const banned = new Set();
  const { server, url, wsUrl } = await chat(t, {
    authenticate(token) {
      const user = authenticate(token);
      if (banned.has(user.id)) throw new GraphQLError('This account is suspended.');
      return user;
    },
  });
  await server.disconnectUser('ann');
  t.deepEqual(await run(await connect(t, wsUrl, { token: ann }), '{ me }'), { data: { me: 'ann' } });
  banned.add('ann');
  await t.throwsAsync(connect(t, wsUrl, { token: ann }), { message: /4403 This account is suspended/ });
  t.is((await post(url, '{ me }', bearer(ann))).status, 401);
});

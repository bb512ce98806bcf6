import test from 'ava';
import { post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { chat, heard, refresh, tokenFor, userOf } from './chat.js';
import { bearer, brief, follow, run, streams } from './transports.js';

const DAY = 24 * 60 * 60 * 1000;
const SAID = { query: 'subscription { said { text } }' };
const EXPIRED = { errors: ['AUTH_NOT_AUTHENTICATED'] };
const HTTP_STREAMS = ['SSE', 'multipart', 'Apollo multipart'];

// The wall clock stands still until a test moves it, so no token expires early on a slow machine.
let now = Date.now();
Date.now = () => now;

/** A token whose timer is due at once, or, with a long life, one whose timer is late. */
function expiring(life = 5) {
  const expiresAt = now + life;
  return { expiresAt, token: tokenFor('ann', [], { expiresAt }), expire: () => (now = expiresAt) };
}

test.serial('a socket closes with 4403 when its token expires, and sends no complete', async (t) => {
  const { token, expire } = expiring();
  const served = await chat(t);
  const socket = await served.listen(token);
  expire();
  t.deepEqual(await socket.closed, { code: 4403, reason: 'The token has expired.' });
  t.deepEqual(socket.inbox, []);
  t.is(served.server.stats().subscriptions, 0);
});

test.serial('nothing is delivered or started after expiry, even if the timer is late', async (t) => {
  const { token, expire } = expiring(DAY);
  const served = await chat(t);
  const listening = await served.listen(token);
  const [waiting, idle] = [
    await connect(t, served.wsUrl, { token }),
    await connect(t, served.wsUrl, { token }),
  ];
  waiting.subscribe('q', '{ slow }');
  await served.slow.reached;
  expire();
  await served.say('late');
  served.slow.release('late');
  idle.subscribe('m', 'mutation { slow }');
  for (const socket of [listening, waiting, idle]) {
    t.is((await socket.closed).code, 4403);
    t.deepEqual(socket.inbox, []);
  }
});

test.serial('a running mutation answers before the close, and nothing new starts meanwhile', async (t) => {
  const { token, expire } = expiring();
  const served = await chat(t);
  const socket = await served.listen(token);
  socket.subscribe('m', 'mutation { slow }');
  await served.slow.reached;
  expire();
  await served.live(0);
  socket.subscribe('q', '{ me }');
  await refresh(socket, tokenFor('ann'));
  socket.subscribe('r', '{ me }');
  t.deepEqual(await socket.drain(), []);
  served.slow.release('done');
  t.is((await socket.closed).code, 4403);
  t.deepEqual(socket.inbox, [
    { id: 'm', type: 'next', payload: { data: { slow: 'done' } } },
    { id: 'm', type: 'complete' },
  ]);
});

for (const name of HTTP_STREAMS) {
  test.serial(
    `${name}: a stream ends with an error at expiry, by its timer or by the next event`,
    async (t) => {
      const served = await chat(t);
      for (const life of [5, DAY]) {
        const { token, expire } = expiring(life);
        const next = follow(streams[name](t, served, token, SAID));
        await served.live();
        await served.say('early');
        t.deepEqual(await next(), { data: { said: { text: 'early' } } });
        expire();
        if (life === DAY) await served.say('late');
        t.deepEqual(await next(), EXPIRED);
        t.is(await next(), undefined);
      }
    },
  );
}

test.serial('in a batch, the running mutation answers and the items after expiry fail', async (t) => {
  const { token, expire } = expiring();
  const { url, slow } = await chat(t);
  const batch = [{ query: 'mutation { slow }' }, { query: '{ me }' }];
  const answer = post(url, batch, { ...bearer(token), accept: 'application/json' });
  await slow.reached;
  expire();
  slow.release('done');
  t.deepEqual((await answer).body.map(brief), [{ data: { slow: 'done' } }, EXPIRED]);
});

test.serial('a token that expires in 60 days keeps its socket and its stream', async (t) => {
  const warnings = [];
  process.on('warning', ({ name }) => warnings.push(name));
  const { token } = expiring(60 * DAY);
  const served = await chat(t);
  const socket = await served.listen(token);
  const next = follow(streams.SSE(t, served, token, SAID));
  await served.live(2);
  // A timer that overflowed would have fired before this one.
  await new Promise((resolve) => setTimeout(resolve, 2));
  await served.say('hi');
  t.deepEqual(await heard(socket), { data: { said: { text: 'hi' } } });
  t.deepEqual(await next(), { data: { said: { text: 'hi' } } });
  t.false(warnings.includes('TimeoutOverflowWarning'));
});

test.serial('a refresh moves the expiry, later or earlier', async (t) => {
  const [first, second, third] = [expiring(5), expiring(DAY), expiring(10)];
  const served = await chat(t);
  const socket = await served.listen(first.token);
  t.deepEqual(await refresh(socket, second.token), { expiresAt: second.expiresAt });
  first.expire();
  await new Promise((resolve) => setTimeout(resolve, 6));
  await served.say('hi');
  t.deepEqual(await heard(socket), { data: { said: { text: 'hi' } } });
  t.deepEqual(await refresh(socket, first.token), { error: 'The token has expired.' });
  await refresh(socket, third.token);
  third.expire();
  t.is((await socket.closed).code, 4403);
});

test.serial('a token that expires during onConnect gets no ack', async (t) => {
  const { token, expire } = expiring();
  const { wsUrl } = await chat(t, { socketInterceptors: [{ onConnect: async () => void expire() }] });
  await t.throwsAsync(connect(t, wsUrl, { token }), { message: /4403/ });
});

test.serial("the expiry of one operation's own user ends that operation alone", async (t) => {
  const { expiresAt, expire } = expiring();
  const onRequest = (_, request) => {
    if (request.query.startsWith('subscription')) request.setUser(userOf('own', [], { expiresAt }));
  };
  const served = await chat(t, { socketInterceptors: [{ onRequest }] });
  const socket = await served.listen(tokenFor('ann'));
  expire();
  t.deepEqual(await heard(socket), EXPIRED);
  t.deepEqual(await run(socket, '{ me }'), { data: { me: 'ann' } });
});

test.serial('a user from session.setUser expires too', async (t) => {
  const { expiresAt, expire } = expiring();
  const onPong = (session) => session.setUser(userOf('ann', [], { expiresAt }));
  const { wsUrl, server } = await chat(t, { socketInterceptors: [{ onPong }] });
  const socket = await connect(t, wsUrl);
  socket.send({ type: 'pong' });
  await socket.drain();
  expire();
  t.is((await socket.closed).code, 4403);
  await until(() => server.stats().sockets === 0);
});

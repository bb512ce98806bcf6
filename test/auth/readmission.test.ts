import test from 'ava';
import { GraphQLError } from 'graphql';
import { gate, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { chat, heard, refresh, tokenFor } from './chat.js';

const member = tokenFor('ann', ['member']);
const admin = tokenFor('ann', ['member', 'admin']);
const guest = tokenFor('ann');
const SECRETS = 'subscription { said { text secret } }';
const shown = (text) => ({ data: { said: { text, secret: 'secret' } } });
const withheld = (text) => ({
  data: { said: { text, secret: null } },
  errors: ['AUTH_NOT_AUTHORIZED said.secret'],
});

/** Sends a token whose pong may come before or after the subscription's end, and gives that end. */
async function endAfter(socket, token) {
  socket.send({ type: 'ping', payload: { token } });
  const { payload } = (await socket.take(2)).find(({ type }) => type === 'error');
  return payload[0].extensions.code;
}

/** An interceptor that holds the nth `onRequest`. */
function holding(nth) {
  const held = gate();
  let calls = 0;
  return { held, socketInterceptors: [{ onRequest: () => (++calls === nth ? held.wait() : undefined) }] };
}

test('new time claims, a new jti and reordered roles admit nothing again', async (t) => {
  const token = (n, roles) => tokenFor('ann', roles, { claims: { iat: n, nbf: n, exp: n, jti: `${n}` } });
  const served = await chat(t);
  const socket = await served.listen(token(1, ['a', 'b']), 'subscription { foreign { text } }');
  await refresh(socket, token(2, ['b', 'a']));
  await served.say('hi');
  t.deepEqual(await heard(socket), { data: { foreign: { text: 'hi' } } });
  t.deepEqual(served.opened, ['foreign']);
});

test('new roles run onRequest and subscribe again, and events in between come once, in order', async (t) => {
  const { held, socketInterceptors } = holding(2);
  const served = await chat(t, { socketInterceptors });
  const socket = await served.listen(admin, SECRETS);
  await served.say('1');
  t.deepEqual(await heard(socket), shown('1'));
  await refresh(socket, member);
  await held.reached;
  await Promise.all([served.say('2'), served.say('3')]);
  t.deepEqual(await socket.drain(), []);
  held.release();
  await served.say('4');
  for (const text of ['2', '3', '4']) t.deepEqual(await heard(socket), withheld(text));
  await refresh(socket, admin);
  await served.say('5');
  t.deepEqual(await heard(socket), shown('5'));
  t.deepEqual(await socket.drain(), []);
  t.deepEqual(served.opened, ['said', 'said', 'said']);
});

test('a subscription that the new user may not have ends with the denial', async (t) => {
  const served = await chat(t);
  for (const field of ['members', 'early']) {
    const socket = await served.listen(member, `subscription { ${field} { text } }`);
    t.is(await endAfter(socket, guest), 'AUTH_NOT_AUTHORIZED');
    await served.say('hi');
    t.deepEqual(await socket.drain(), []);
  }
});

test('onRequest can refuse the new user', async (t) => {
  function onRequest(_, { user }) {
    if (user.roles.length === 0) throw new GraphQLError('No.', { extensions: { code: 'NO' } });
  }
  const served = await chat(t, { socketInterceptors: [{ onRequest }] });
  t.is(await endAfter(await served.listen(member), guest), 'NO');
});

test('another topic, or a source that is not a topic, ends the subscription', async (t) => {
  const served = await chat(t);
  const inTeam = (team) => tokenFor('ann', [], { claims: { team } });
  for (const field of ['team', 'foreign']) {
    const socket = await served.listen(inTeam('chat'), `subscription { ${field} { text } }`);
    t.is(await endAfter(socket, inTeam('blue')), 'SUBSCRIPTION_CHANGED');
    await Promise.all([served.say('old'), served.pubsub.publish('blue', 'new')]);
    t.deepEqual(await socket.drain(), []);
  }
});

test('a refresh during the first admission is not missed', async (t) => {
  const { held, socketInterceptors } = holding(1);
  const served = await chat(t, { socketInterceptors });
  const socket = await connect(t, served.wsUrl, { token: admin });
  socket.subscribe('s', SECRETS);
  await refresh(socket, member);
  held.release();
  await served.live();
  await served.say('hi');
  t.deepEqual(await heard(socket), withheld('hi'));
});

test('a refresh during a re-admission is not missed', async (t) => {
  const { held, socketInterceptors } = holding(2);
  const served = await chat(t, { socketInterceptors });
  const socket = await served.listen(member, SECRETS);
  await refresh(socket, admin);
  await served.say('hi');
  await refresh(socket, guest);
  held.release();
  t.deepEqual(await heard(socket), withheld('hi'));
});

test('an event that was being executed under the old rights is executed again', async (t) => {
  const held = gate();
  const served = await chat(t);
  const socket = await served.listen(admin, SECRETS);
  await served.say({ then: (resolve) => held.wait().then(resolve) });
  await held.reached;
  await refresh(socket, member);
  held.release('hi');
  t.deepEqual(await heard(socket), withheld('hi'));
});

test('a subscription that is completed during its re-admission leaves nothing', async (t) => {
  const { held, socketInterceptors } = holding(2);
  const served = await chat(t, { socketInterceptors });
  const socket = await served.listen(member);
  await refresh(socket, admin);
  await served.say('hi');
  socket.send({ id: 's', type: 'complete' });
  await until(() => served.server.stats().operations === 0);
  held.release();
  t.deepEqual(await socket.drain(), []);
  t.deepEqual(served.opened, ['said']);
});

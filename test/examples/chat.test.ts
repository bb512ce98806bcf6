import test from 'ava';
import { post, stockClient } from '../support/server.js';
import { connect } from '../support/socket.js';
import { printedCommands, shell, startProgram } from './program.js';

const SAID = 'subscription { said { author text } }';
const say = (text) => ({
  query: 'mutation ($text: String!) { say(text: $text) { text } }',
  variables: { text },
});
const first = async (client, request) => (await client.iterate(request).next()).value;

async function startChat(t) {
  const chat = await startProgram(t, 'examples/chat/server.js');
  const token = async (query = '') => (await fetch(new URL(`/demo/token${query}`, chat.url))).text();
  return Object.assign(chat, { token });
}

test('the stock client runs a query, a mutation and a subscription', async (t) => {
  const { wsUrl, token } = await startChat(t);
  for (const key of ['authorization', 'accessToken']) {
    const client = stockClient(t, wsUrl, { connectionParams: { [key]: await token() } });
    const said = client.iterate({ query: SAID });
    t.deepEqual(await first(client, { query: '{ me }' }), { data: { me: 'guest' } });
    t.deepEqual(await first(client, say('hello')), { data: { say: { text: 'hello' } } });
    t.deepEqual((await said.next()).value, { data: { said: { author: 'guest', text: 'hello' } } });
    await said.return();
  }
});

test('a socket with a missing or bad token is closed with 4403', async (t) => {
  const { wsUrl, token } = await startChat(t);
  const altered = (await token()).replace('.', '.e');
  for (const connectionParams of [
    undefined,
    { authorization: altered },
    { accessToken: altered },
    { accessToken: 'nonsense' },
    { accessToken: 1 },
  ]) {
    const closed = await first(stockClient(t, wsUrl, { connectionParams }), { query: '{ me }' }).catch(
      (event) => event,
    );
    t.is(closed.code, 4403, JSON.stringify(connectionParams));
  }
});

test('only a member may speak, and only text of a fair length', async (t) => {
  const { url, token } = await startChat(t);
  const codeOf = async (text, headers) =>
    (await post(url, say(text), headers)).body.errors[0].extensions.code;
  t.is(await codeOf('hello', {}), 'AUTH_NOT_AUTHENTICATED');
  t.is(await codeOf('hello', { authorization: await token('?role=reader') }), 'AUTH_NOT_AUTHORIZED');
  for (const text of [' ', 'a'.repeat(501)])
    t.is(await codeOf(text, { authorization: await token() }), 'BAD_USER_INPUT');
});

test('the curl line works as printed, and a reader hears it', async (t) => {
  const chat = await startChat(t);
  const reader = await connect(t, chat.wsUrl, { token: await chat.token('?role=reader') });
  reader.subscribe('1', { query: SAID, extensions: { resume: true } });
  t.is(typeof (await reader.next()).payload.extensions.cursor, 'string');

  const message = { author: 'terminal', text: 'Hello from curl' };
  t.deepEqual(JSON.parse(await shell(printedCommands(chat)[0])), { data: { say: message } });
  t.deepEqual((await reader.next()).payload.data, { said: message });
});

for (const signal of ['SIGTERM', 'SIGINT'] as const) {
  test(`${signal} drains it`, async (t) => {
    const { wsUrl, token, child, ended } = await startChat(t);
    const socket = await connect(t, wsUrl, { token: await token() });
    child.kill(signal);
    t.is((await socket.closed).code, 1001);
    t.deepEqual(await ended, [0, null]);
  });
}

import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import type { Client } from '../../lib/client/index.js';
import { sign } from '../support/tokens.js';
import { live, nextData, nextEvent, SAID, start } from './fixture.js';

const me = (client: Client) => nextData(client.iterate({ query: '{ me }' }));
const refreshAnswer = async (client: Client) => (await nextEvent(client, 'pong', (_, payload) => payload))[1];

test('the token joins connectionParams, and replaces an authorization there', async (t) => {
  const payloads: unknown[] = [];
  const onConnect = (_, payload) => void payloads.push({ ...payload });
  const { connect } = await start(t, { socketInterceptors: [{ onConnect }] });
  const token = await sign({ sub: 'ada' });
  const client = connect({ token, connectionParams: async () => ({ app: 'web', Authorization: 'old' }) });
  t.deepEqual(await me(client), { me: 'ada' });
  t.deepEqual(payloads, [{ app: 'web', authorization: `Bearer ${token}` }]);
});

test('no token means anonymous', async (t) => {
  t.deepEqual(await me((await start(t)).connect({ token: () => null })), { me: null });
});

test('token() is asked again after it threw, and after a refusal', async (t) => {
  const offline = new Error('Offline');
  const answers = [() => Promise.reject(offline), () => 'bad', () => sign({ sub: 'ada' })];
  const client = (await start(t)).connect({ token: () => answers.shift()!() });
  const reported = nextEvent(client, 'error');
  t.deepEqual(await me(client), { me: 'ada' });
  t.is((await reported)[0].cause, offline);
});

for (const encoding of ['json', 'msgpack'] as const) {
  test(`two-second tokens are renewed on one socket, as ${encoding}`, async (t) => {
    const { connect, say } = await start(t);
    const client = connect({ encoding, token: () => sign({ sub: 'ada' }, { expiresIn: 2 }) });
    let closes = 0;
    client.on('closed', () => closes++);
    const results = client.iterate(SAID);
    await live(client);
    for (let refreshes = 0; refreshes < 3; refreshes++) t.truthy((await refreshAnswer(client)).expiresAt);
    await say('still here');
    t.deepEqual(await nextData(results), { said: 'still here' });
    t.is(closes, 0);
  });
}

test('a refresh that throws or is refused is tried again in time', async (t) => {
  const good = () => sign({ sub: 'ada' }, { expiresIn: 6 });
  const answers = [good, () => Promise.reject(new Error('Offline')), () => 'bad'];
  const client = (await start(t)).connect({ lazy: false, token: () => (answers.shift() ?? good)() });
  let closes = 0;
  client.on('closed', () => closes++);
  t.is(typeof (await refreshAnswer(client)).error, 'string');
  t.truthy((await refreshAnswer(client)).expiresAt);
  t.is(closes, 0);
});

test("an opaque token's expiry is learnt from the server", async (t) => {
  const seen: string[] = [];
  const { connect } = await start(t, {
    authenticate(token: string) {
      seen.push(token);
      return { id: 'ada', roles: [], claims: {}, expiresAt: Date.now() + 2000 };
    },
  });
  let issued = 0;
  const client = connect({ lazy: false, token: () => `opaque-${++issued}` });
  await refreshAnswer(client);
  await refreshAnswer(client);
  t.deepEqual(seen, ['opaque-1', 'opaque-1', 'opaque-2']);
});

test('a token() that returns the same token is asked only a few times', async (t) => {
  const { connect } = await start(t);
  const token = await sign({ sub: 'ada' }, { expiresIn: 3 });
  let calls = 0;
  const client = connect({ lazy: false, token: () => (calls++, token) });
  t.is((await nextEvent(client, 'closed'))[0].code, 4403);
  t.true(calls >= 2 && calls <= 8, `${calls} calls`);
});

test('a sixty-day token does not overflow the timer', async (t) => {
  let calls = 0;
  const token = () => (calls++, sign({ sub: 'ada' }, { expiresIn: 60 * 86_400 }));
  await me((await start(t)).connect({ lazy: false, token }));
  // An overflowed timer fires after a millisecond, and there is no event for its not firing.
  await sleep(300);
  t.is(calls, 1);
});

for (const [direction, skew] of Object.entries({ ahead: -3600, behind: 3600 })) {
  test(`refreshes keep their pace when the client's clock is an hour ${direction}`, async (t) => {
    const authenticate = () => ({ id: 'ada', roles: [], claims: {} });
    const times: number[] = [];
    const client = (await start(t, { authenticate })).connect({
      lazy: false,
      token() {
        times.push(performance.now());
        const iat = Date.now() / 1000 + skew;
        return sign({ iat, exp: iat + 4 });
      },
    });
    await refreshAnswer(client);
    const wait = times[1] - times[0];
    t.true(wait > 1900 && wait < 4000, `${wait} ms`);
  });
}

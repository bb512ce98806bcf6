// This file needs a process to itself, since start-up warnings that no server took are kept for the whole process.
import { mock } from 'node:test';
import { inspect } from 'node:util';
import test from 'ava';
import { jwt } from '../../lib/index.js';
import { post } from '../support/server.js';
import { secret, startKeyServer } from '../support/tokens.js';
import { chat } from './chat.js';
import { bearer } from './transports.js';

async function keyServer(t) {
  const keys = await startKeyServer();
  t.teardown(keys.close);
  return keys;
}

test.serial('a key set with no issuer or audience gets one warning at start-up', async (t) => {
  const keys = await keyServer(t);
  const jwksUrl = keys.url;
  for (const wrap of [(verify) => verify, (verify) => (token) => verify(token)]) {
    const { url, logs } = await chat(t, { authenticate: wrap(jwt({ jwksUrl })) });
    t.like(logs, [{ level: 'warn', jwksUrl }]);
    t.regex(logs[0].message, /"issuer".*"audience"/);
    t.is((await post(url, '{ me }', bearer(await keys.sign({ sub: 'ada' })))).body.data.me, 'ada');
    t.is(logs.length, 1);

    for (const options of [{ jwksUrl, issuer: 'us' }, { jwksUrl, audience: 'web' }, { secret }]) {
      t.deepEqual((await chat(t, { authenticate: wrap(jwt(options)) })).logs, []);
    }
  }
});

for (const [cause, respond] of [
  [/status 404/, (response) => response.writeHead(404).end()],
  [/status 302.*redirect/, (response) => response.writeHead(302, { location: '/login' }).end()],
  [/text\/html.*not JSON/, (response) => response.setHeader('content-type', 'text/html').end('<html>')],
  [/not a key set.*jwks_uri/, (response) => response.end('{"jwks_uri":"/keys"}')],
  [/other side closed|ECONNRESET/, (response) => response.destroy()],
]) {
  test(`the log names the key set's URL and the cause: ${cause.source}`, async (t) => {
    const keys = await keyServer(t);
    keys.respond = respond;
    const verify = jwt({ jwksUrl: `${keys.url}?key=private`, issuer: 'us' });
    const { url, logs } = await chat(t, { authenticate: (token) => verify(token) });
    const { status, text } = await post(url, '{ me }', bearer(await keys.sign()));
    t.is(status, 503);
    t.false(text.includes(keys.url));
    t.is(logs.length, 1);
    t.true(logs[0].message.includes(keys.url));
    t.regex(logs[0].message, cause);
    t.notRegex(inspect(logs), /private/);
  });
}

test.serial('an outage is logged while known keys still serve', async (t) => {
  const keys = await keyServer(t);
  const { url, logs } = await chat(t, { authenticate: jwt({ jwksUrl: keys.url, issuer: 'us' }) });
  const headers = bearer(await keys.sign({ sub: 'ada', iss: 'us' }));
  await post(url, '{ me }', headers);
  keys.respond = (response) => response.writeHead(404).end();
  const later = Date.now() + 11 * 60_000;
  const now = mock.method(Date, 'now', () => later);
  t.teardown(() => now.mock.restore());
  for (let i = 0; i < 2; i++) t.is((await post(url, '{ me }', headers)).body.data.me, 'ada');
  t.is(logs.length, 1);
  t.regex(logs[0].message, /status 404/);
});

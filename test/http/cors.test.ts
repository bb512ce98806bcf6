import test from 'ava';
import { connect } from '../support/socket.js';
import { authenticate, send, SSE, start } from './fixture.js';

const APP = 'https://app.example';
const FOREIGN = 'https://app.example.test';
const ALLOW_ORIGIN = 'access-control-allow-origin';

function preflight(url, origin) {
  const headers = {
    origin,
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'content-type,x-tenant',
  };
  return send(url, undefined, headers, { method: 'OPTIONS' });
}

test('by default a foreign page can neither POST, read a GET nor open a socket', async (t) => {
  const { url, wsUrl, logs } = await start(t);
  t.like(await preflight(url, FOREIGN), { status: 403 });
  t.is((await send(`${url}?query={hello}`, undefined, { origin: FOREIGN })).headers[ALLOW_ORIGIN], undefined);
  await t.throwsAsync(connect(t, wsUrl, undefined, { origin: FOREIGN }), { message: /403/ });
  t.is(logs.length, 1);
  t.regex(logs[0].message, /cors\.origins/);
  await t.notThrowsAsync(connect(t, wsUrl, undefined, { origin: new URL(url).origin }));
});

test('a listed origin passes its preflight without a token, and no other does', async (t) => {
  const { url, wsUrl } = await start(t, {
    cors: { origins: [APP], credentials: true },
    authenticate,
    requireAuthorization: true,
  });
  t.like(await preflight(url, APP), {
    status: 204,
    headers: {
      [ALLOW_ORIGIN]: APP,
      'access-control-allow-credentials': 'true',
      'access-control-allow-methods': 'GET, POST',
      'access-control-allow-headers': 'content-type,x-tenant',
    },
  });
  await t.notThrowsAsync(connect(t, wsUrl, { token: 'ana' }, { origin: APP }));
  for (const origin of [FOREIGN, 'null', 'http://app.example']) {
    const { status, headers } = await preflight(url, origin);
    t.deepEqual([status, headers[ALLOW_ORIGIN]], [403, undefined]);
    await t.throwsAsync(connect(t, wsUrl, { token: 'ana' }, { origin }), { message: /403/ });
  }
});

test('a listed origin can read results, refusals and streams', async (t) => {
  const { url } = await start(t, { cors: { origins: [APP] }, authenticate });
  for (const extra of [
    {},
    { accept: SSE },
    { 'content-type': 'text/plain' },
    { authorization: 'Bearer bad' },
  ]) {
    const { headers } = await send(url, '{ hello }', { origin: APP, ...extra });
    t.deepEqual(
      [headers[ALLOW_ORIGIN], headers.vary, headers['access-control-allow-credentials']],
      [APP, 'Origin', undefined],
    );
  }
  const { headers } = await send(`${url}?query={hello}`);
  t.deepEqual([headers[ALLOW_ORIGIN], headers.vary], [undefined, 'Accept, Origin']);
});

test("'*' lets every origin in", async (t) => {
  const { url, wsUrl } = await start(t, { cors: { origins: '*' } });
  t.like(await preflight(url, FOREIGN), { status: 204, headers: { [ALLOW_ORIGIN]: '*' } });
  t.like(await send(url, '{ hello }', { origin: FOREIGN }), { headers: { [ALLOW_ORIGIN]: '*' } });
  await t.notThrowsAsync(connect(t, wsUrl, undefined, { origin: FOREIGN }));
});

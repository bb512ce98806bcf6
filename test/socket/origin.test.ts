import test from 'ava';
import { connect } from '../support/socket.js';
import { start } from './fixture.js';

/** Whether an upgrade with this `Origin` header is let in. */
function admits(t, url, origin, headers = {}) {
  return connect(t, url, undefined, { origin, headers }).then(
    () => true,
    (error) => (t.regex(error.message, /403/), false),
  );
}

test('by default only the same host is let in, and clients with no Origin', async (t) => {
  const { wsUrl, port } = await start(t);
  t.true(await admits(t, wsUrl, undefined));
  t.true(await admits(t, wsUrl, `http://127.0.0.1:${port}`));
  for (const origin of [
    'https://other.example',
    'null',
    'http://127.0.0.1',
    `http://127.0.0.1:${port}.example`,
  ])
    t.false(await admits(t, wsUrl, origin), origin);
});

test('behind a proxy that ends TLS, the Host header says what the same host is', async (t) => {
  const { wsUrl } = await start(t);
  t.true(await admits(t, wsUrl, 'https://app.example', { host: 'App.example' }));
  t.true(await admits(t, wsUrl, 'https://app.example', { host: 'app.example:443' }));
  t.false(await admits(t, wsUrl, 'https://app.example:8443', { host: 'app.example' }));
});

test('a refusal names the option in the log, once for each origin', async (t) => {
  const { wsUrl, logs, server } = await start(t);
  for (let i = 0; i < 3; i++) await admits(t, wsUrl, 'https://other.example');
  t.is(logs.length, 1);
  t.like(logs[0], { level: 'warn', origin: 'https://other.example' });
  t.regex(logs[0].message, /cors\.origins/);
  t.is(server.stats().sockets, 0);
});

test('cors.origins lets in exactly those listed, as a browser would write them', async (t) => {
  const origins = [
    'https://App.example',
    'https://b.example:443',
    'https://bücher.example',
    'capacitor://localhost',
  ];
  const { wsUrl } = await start(t, { cors: { origins } });
  for (const origin of [
    'https://app.example',
    'https://b.example',
    'https://xn--bcher-kva.example',
    origins[3],
  ])
    t.true(await admits(t, wsUrl, origin), origin);
  for (const origin of ['http://app.example', 'https://app.example.other.example', 'null'])
    t.false(await admits(t, wsUrl, origin), origin);
});

test('"*" lets in any origin', async (t) => {
  const { wsUrl } = await start(t, { cors: { origins: '*' } });
  t.true(await admits(t, wsUrl, 'https://other.example'));
});

import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { Agent } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text as readAll } from 'node:stream/consumers';
import test from 'ava';
import { connect } from '../support/socket.js';
import { events, filler, open, PLAIN, send, SSE, start } from './fixture.js';

const folder = mkdtempSync(join(tmpdir(), 'molinillo-tls-'));
test.after.always(() => rmSync(folder, { recursive: true }));

const tls = { keyFile: join(folder, 'key.pem'), certFile: join(folder, 'cert.pem'), passphrase: 'cacao' };
const request = 'req -x509 -newkey rsa:2048 -days 2 -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1';
execFileSync(
  'openssl',
  [...request.split(' '), '-keyout', tls.keyFile, '-out', tls.certFile, '-passout', `pass:${tls.passphrase}`],
  { stdio: 'ignore' },
);
const ca = readFileSync(tls.certFile);
const trusting = { agent: new Agent({ ca }) };

test('one port serves https and wss', async (t) => {
  const { url, wsUrl } = await start(t, { tls });
  t.regex(url, /^https:/);
  t.deepEqual((await send(url, '{ hello }', {}, trusting)).body, { data: { hello: 'world' } });
  const socket = await connect(t, wsUrl, undefined, { ca });
  socket.subscribe('1', 'subscription { count(to: 1) }');
  t.like(await socket.take(2), [{ payload: { data: { count: 1 } } }, { type: 'complete' }]);
});

test('large results reach a slow reader whole', async (t) => {
  const { url } = await start(t, { tls });
  const size = 8_000_000;
  for (const accept of [PLAIN, SSE]) {
    const response = await open(url, `{ big(size: ${size}) }`, { accept }, trusting);
    await send(url, '{ big(size: 100000) }', {}, trusting);
    const text = await readAll(response);
    t.true((accept === SSE ? events(text)[0].data : JSON.parse(text)).data.big === filler(size));
  }
});

test('a key that cannot be used throws at start-up, naming the option', async (t) => {
  for (const wrong of [
    { passphrase: 'wrong' },
    { keyFile: tls.certFile },
    { certFile: join(folder, 'none.pem') },
  ]) {
    await t.throwsAsync(start(t, { tls: { ...tls, ...wrong } }), { message: /"tls/ });
  }
});

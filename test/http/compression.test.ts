import { gunzipSync } from 'node:zlib';
import test from 'ava';
import { connect } from '../support/socket.js';
import { events, filler, PLAIN, send, SSE, start } from './fixture.js';

const BIG = '{ big(size: 50000) }';
const RESULT = { data: { big: filler(50_000) } };
const GZIP = { 'accept-encoding': 'br, gzip' };

test('large responses are zipped for those who accept it, each with its own bytes', async (t) => {
  const { url } = await start(t, { compression: true, batching: true });
  const sizes = [2000, 50_000, 3000, 400_000];
  const responses = await Promise.all(sizes.map((size) => send(url, `{ big(size: ${size}) }`, GZIP)));
  for (const [index, { headers, bytes }] of responses.entries()) {
    t.like(headers, { 'content-encoding': 'gzip', vary: 'Accept-Encoding' });
    t.true(JSON.parse(gunzipSync(bytes)).data.big === filler(sizes[index]));
  }
  const batch = await send(url, [{ query: BIG }], { ...GZIP, accept: PLAIN });
  t.deepEqual(JSON.parse(gunzipSync(batch.bytes)), [RESULT]);
});

test('small responses, streams and those for other clients are left plain', async (t) => {
  const { url } = await start(t, { compression: true });
  t.deepEqual((await send(url, '{ hello }', GZIP)).body, { data: { hello: 'world' } });
  t.deepEqual(events((await send(url, BIG, { ...GZIP, accept: SSE })).text)[0].data, RESULT);
  for (const headers of [{}, { 'accept-encoding': 'br' }, { 'accept-encoding': 'gzip;q=0' }]) {
    t.like(await send(url, BIG, headers), { body: RESULT, headers: { vary: 'Accept-Encoding' } });
  }
});

test('nothing is compressed by default', async (t) => {
  const { url, wsUrl } = await start(t);
  t.deepEqual((await send(url, BIG, GZIP)).body, RESULT);
  t.is((await connect(t, wsUrl)).ws.extensions, '');
});

test('a socket gets permessage-deflate', async (t) => {
  const { wsUrl } = await start(t, { compression: true });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', BIG);
  t.deepEqual((await socket.next()).payload, RESULT);
  t.is(socket.ws.extensions, 'permessage-deflate');
  t.true(socket.ws._socket.bytesRead < 10_000);
});

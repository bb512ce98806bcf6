// What the port promises to protocols, on each engine that owns ports.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import WebSocket from 'ws';
import { EngineChoice } from '../../lib/engine/choice.js';
import { PathPattern } from '../../lib/engine/path-pattern.js';
import { filler, open, send, settled } from '../http/fixture.js';
import { engine, gate, until } from '../support/server.js';
import { testOn } from './fixture.js';

const test = testOn('uws', 'node');
const ROOT = new PathPattern('/');
const LARGE = Buffer.from(filler(24 * 1024 * 1024));

/** A listener that notes each call. */
function recorder(overrides = {}) {
  const calls = [];
  const names = 'onOpen onMessage onPing onPong onClose onProgress onDrain onFinish onAbort'.split(' ');
  const listener = Object.fromEntries(names.map((name) => [name, () => calls.push(name)]));
  return { ...listener, ...overrides, calls };
}

async function listen(t, { serve = undefined, listener = undefined, idleTimeout = 32 }) {
  const sockets = {
    path: ROOT,
    maxMessageBytes: 1000,
    idleTimeout,
    upgrade: () => ({ protocol: '', binary: true, listener: listener() }),
  };
  const endpoints = { sockets, http: { path: ROOT, healthPaths: [], serve } };
  const made = new EngineChoice(engine, endpoints, { keepAliveTimeout: 1000, logger: console }).engine;
  const port = await made.listen('127.0.0.1', 0, false);
  t.teardown(() => (made.stopListening(), made.close()));
  return `127.0.0.1:${port}/`;
}

async function openSocket(t, overrides = {}) {
  let channel;
  const listener = recorder({ onOpen: (opened) => (channel = opened), ...overrides });
  const ws = new WebSocket(`ws://${await listen(t, { listener: () => listener })}`).on('error', () => {});
  t.teardown(() => ws.terminate());
  await once(ws, 'open');
  return { ws, channel, calls: listener.calls };
}

test("a ping's payload comes back to onPong", async (t) => {
  const pong = gate();
  const { channel } = await openSocket(t, { onPong: (payload) => pong.release([...payload]) });
  const payload = Uint8Array.of(1, 2, 255);
  channel.ping(payload);
  payload.fill(0);
  t.deepEqual(await pong.wait(), [1, 2, 255]);
});

test('a socket copies what it is given, and reports progress through one large message', async (t) => {
  const { ws, channel, calls } = await openSocket(t);
  const received = [];
  ws.on('message', (message) => received.push(message)).pause();
  const reused = Buffer.from(LARGE);
  t.false(channel.write(reused));
  channel.write(reused.fill('a').subarray(0, 3));
  reused.fill(0);
  t.true(channel.unsent > LARGE.length / 2);
  ws.resume();
  await until(() => received.length === 2 && calls.includes('onDrain'));
  t.deepEqual(
    [received[0].equals(LARGE), String(received[1]), calls[0], channel.unsent],
    [true, 'aaa', 'onProgress', 0],
  );
});

for (const [kind, write] of Object.entries({
  whole: (channel) => channel.respond(200, [], LARGE, false),
  streamed: (channel) => (channel.begin(200, []), channel.write(LARGE), channel.end()),
})) {
  test(`a large ${kind} response tells what is unsent, reports progress, and then finishes`, async (t) => {
    const listener = recorder();
    let channel;
    const serve = (given) => write(Object.assign((channel = given), { listener }));
    const response = await open(`http://${await listen(t, { serve })}`);
    t.true(channel.unsent > LARGE.length / 2);
    t.true(Buffer.concat(await response.toArray()).equals(LARGE));
    await until(() => listener.calls.includes('onFinish'));
    t.deepEqual([...new Set(listener.calls)], ['onProgress', 'onFinish']);
  });
}

test('a paused body is held back, and goes on whole when it is resumed', async (t) => {
  const chunks = [];
  let channel;
  function serve(given) {
    channel = Object.assign(given, { listener: recorder() });
    channel.readBody((chunk, isLast) => {
      if (chunks.push(Buffer.from(chunk)) === 1) channel.pauseBody();
      if (isLast) channel.respond(204, [], undefined, false);
    });
  }
  const response = send(`http://${await listen(t, { serve })}`, LARGE);
  await until(() => chunks.length > 0);
  await settled(() => chunks.length);
  t.true(Buffer.concat(chunks).length < LARGE.length / 4);
  channel.resumeBody();
  t.like(await response, { status: 204 });
  t.true(Buffer.concat(chunks).equals(LARGE));
});

test('a peer that answers no ping is cut off with 1006, and one that does is kept', async (t) => {
  const codes = [];
  const listener = () => recorder({ onClose: (code) => codes.push(code) });
  // The least that uWebSockets.js takes.
  const url = `ws://${await listen(t, { listener, idleTimeout: 8 })}`;
  const alive = new WebSocket(url);
  const dead = new WebSocket(url, { autoPong: false });
  t.teardown(() => alive.terminate());
  await Promise.all([once(dead, 'ping'), once(dead, 'close')]);
  await sleep(1500);
  t.deepEqual([codes, alive.readyState], [[1006], WebSocket.OPEN]);
});

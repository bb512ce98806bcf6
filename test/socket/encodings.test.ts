import test from 'ava';
import { GraphQLError } from 'graphql';
import { ConnectionStatus, createPubSub } from '../../lib/index.js';
import { connect } from '../support/socket.js';
import { ask, listen, next, start } from './fixture.js';

const VALUE = {
  text: 'é😀"',
  at: new Date(0),
  big: 2 ** 40,
  half: 0.5,
  nan: NaN,
  gone: undefined,
  list: [null],
};

test('MessagePack carries the same messages as JSON, in binary frames', async (t) => {
  const { wsUrl } = await start(t, {
    run() {
      throw new GraphQLError('No.', { extensions: VALUE });
    },
    async *subscribe() {
      yield* [VALUE, 2];
    },
    socketInterceptors: [{ onConnect: () => ConnectionStatus.accept(VALUE), onPing: () => VALUE }],
  });
  async function converse(msgpack) {
    const socket = await connect(t, wsUrl, undefined, { msgpack });
    socket.ws.on('message', (_, isBinary) => t.is(isBinary, msgpack));
    socket.send({ type: 'ping' });
    socket.subscribe('é', {
      query: 'query ($v: Any) { echo(value: $v) run }',
      variables: { v: [1, { a: 'é' }] },
    });
    socket.subscribe('2', '{ nope }');
    socket.subscribe('3'.repeat(300), 'subscription { custom }');
    return [socket.ack, ...(await socket.take(7))];
  }
  const messages = await converse(true);
  t.deepEqual(messages, await converse(false));
  t.deepEqual(messages[0].payload, JSON.parse(JSON.stringify(VALUE)));
});

for (const [title, socketInterceptors] of [
  ['', []],
  [
    ', beside the extensions of onResult',
    [{ onResult: (_, __, result) => ({ ...result, extensions: { a: 1 } }) }],
  ],
]) {
  test(`a cursor reaches both forms alike${title}`, async (t) => {
    const { wsUrl, pubsub } = await start(t, { pubsub: createPubSub({ history: true }), socketInterceptors });
    const sockets = [await connect(t, wsUrl), await connect(t, wsUrl, undefined, { msgpack: true })];
    for (const socket of sockets) {
      socket.subscribe('1', { query: 'subscription { events }', extensions: { resume: true } });
      await socket.next();
    }
    await pubsub.publish('t', 1);
    const [json, binary] = await Promise.all(sockets.map((socket) => socket.next()));
    t.deepEqual(binary, json);
    t.is(typeof json.payload.extensions.cursor, 'string');
    t.is(json.payload.extensions.a, socketInterceptors.length > 0 ? 1 : undefined);
  });
}

test('text, or bytes that are not MessagePack, close the binary subprotocol with 4400', async (t) => {
  const { wsUrl } = await start(t);
  for (const frame of ['{"type":"ping"}', Buffer.of(0xc1), Buffer.of(0x81), Buffer.of()]) {
    const socket = await connect(t, wsUrl, undefined, { msgpack: true });
    socket.ws.send(frame);
    t.is((await socket.closed).code, 4400);
  }
});

test('JSON is read from a binary frame, and from fragments split inside a character', async (t) => {
  const socket = await connect(t, (await start(t)).wsUrl);
  const bytes = Buffer.from('{"id":"é","type":"subscribe","payload":{"query":"{hello}"}}');
  for (const binary of [true, false]) {
    socket.ws.send(bytes.subarray(0, 8), { binary, fin: false });
    socket.ws.send(bytes.subarray(8), { binary, fin: true });
    t.deepEqual((await socket.take(2))[0], next('é', { hello: 'world' }));
  }
});

test('permessage-deflate is off by default', async (t) => {
  t.is((await connect(t, (await start(t)).wsUrl)).ws.extensions, '');
});

test('with compression, messages shrink both ways, and a client without it is still served', async (t) => {
  const { wsUrl, pubsub } = await start(t, { compression: true });
  const v = 'molinillo '.repeat(10_000);
  for (const perMessageDeflate of [true, false]) {
    const socket = await connect(t, wsUrl, undefined, { perMessageDeflate });
    for (let i = 0; i < 3; i++) {
      const result = await ask(socket, { query: 'query ($v: Any) { echo(value: $v) }', variables: { v } });
      t.true(result.data.echo === v);
    }
    await listen(socket, '1');
    await Promise.all([pubsub.publish('t', v), pubsub.publish('t', 'small')]);
    t.deepEqual(await socket.take(2), [next('1', { events: v }), next('1', { events: 'small' })]);
    t.is(socket.ws._socket.bytesRead < v.length, perMessageDeflate);
    t.is(socket.ws._socket.bytesWritten < v.length, perMessageDeflate);
  }
});

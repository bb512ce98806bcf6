import { isUtf8 } from 'node:buffer';
import test from 'ava';
import fc from 'fast-check';
import { validateMessage } from 'graphql-ws';
import { encodeCloseReason } from '../../protocol/close-codes.js';
import { chooseFormat } from '../../protocol/socket-formats.js';
import { readMessage } from '../../protocol/socket-messages.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import { fuzz } from '../support/fuzz.js';
import { damaged, jsonValues, limits, outcome } from '../support/wire.js';

const json = chooseFormat(['graphql-transport-ws']);
const msgpack = chooseFormat(['graphql-transport-ws+msgpack']);
const CLIENT_TYPES = ['connection_init', 'ping', 'pong', 'subscribe', 'complete'];

const read = (message, format = json, bounds = limits) =>
  outcome(() => readMessage(format.encode(message), format.binary, format, bounds));

const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 4 }, jsonValues);
const someOf = (fields) => fc.record(fields, { requiredKeys: [] });
const payloads = someOf({
  query: mostly(fc.string()),
  operationName: mostly(fc.string()),
  variables: mostly(fc.dictionary(fc.string(), jsonValues, { maxKeys: 2 })),
  extensions: mostly(
    someOf({ persistedQuery: mostly(someOf({ version: fc.nat(2), sha256Hash: fc.string() })) }),
  ),
  documentId: mostly(fc.string()),
});
const messages = mostly(
  someOf({
    type: mostly(
      fc.constantFrom(...CLIENT_TYPES, 'subscribe', 'subscribe', 'next', 'error', 'connection_ack'),
    ),
    id: mostly(fc.string({ unit: 'binary' })),
    payload: mostly(payloads),
  }),
);

function isLegal(message) {
  try {
    return CLIENT_TYPES.includes(validateMessage(message).type);
  } catch {
    return false;
  }
}

test('a missing or null payload reads as an empty one', (t) => {
  for (const type of ['connection_init', 'ping', 'pong']) {
    t.deepEqual(read({ type }), { type, payload: {} });
    t.deepEqual(read({ type, payload: null }), { type, payload: {} });
    t.true(read({ type, payload: [] }) instanceof WireError);
  }
});

test('an id is a string of 1 to 4096 characters', (t) => {
  t.is(read({ type: 'complete', id: 'x'.repeat(4096) }).type, 'complete');
  for (const id of [undefined, '', 1, 'x'.repeat(4097)])
    t.true(read({ type: 'complete', id }) instanceof WireError);
});

test('a subscribe that the protocol allows carries its own fault; any other is thrown', (t) => {
  const subscribe = (payload) => read({ id: '1', type: 'subscribe', payload });
  t.like(subscribe({ documentId: 'a' }), { id: '1', params: { documentId: 'a' } });
  t.true(subscribe({ query: '' }).params instanceof WireError);
  for (const payload of [undefined, {}, { query: 1 }, { query: '{a}', variables: '{' }])
    t.true(subscribe(payload) instanceof WireError);
});

test('input past a limit is the fault of its subscribe, but of the socket in any other message', (t) => {
  const payload = { query: '{a}', variables: { v: Array(100).fill(0) } };
  const tight = { ...limits, maxInputValues: 20 };
  for (const format of [json, msgpack]) {
    t.true(read({ payload, id: '1', type: 'subscribe' }, format, tight).params instanceof InputLimitError);
    t.true(read({ payload, id: '1', type: 'ping' }, format, tight) instanceof InputLimitError);
  }
});

test('fuzz: a message is taken when graphql-ws takes it, and reads the same in both forms', (t) => {
  fc.assert(
    fc.property(messages, (message) => {
      const got = read(message);
      const isPersisted = got.params?.documentId !== undefined && message.payload.query == null;
      const hasJsonText = [message?.payload?.variables, message?.payload?.extensions].some(
        (value) => typeof value === 'string',
      );
      if (!isPersisted && !hasJsonText)
        t.is(!(got instanceof WireError), isLegal(message), JSON.stringify(message));
      t.deepEqual(read(message, msgpack), got);
    }),
    fuzz,
  );
});

for (const format of [json, msgpack]) {
  test(`fuzz: any bytes give a whole message or a WireError (${format.protocol})`, (t) => {
    const frames = fc.oneof(fc.uint8Array(), damaged(messages.map(format.encode)));
    const bounds = fc.constantFrom(limits, { maxInputDepth: 1, maxInputValues: 4 });
    fc.assert(
      fc.property(frames, bounds, (bytes, bound) => {
        const got = outcome(() => readMessage(bytes, true, format, bound));
        if (got instanceof WireError) return;
        t.true(CLIENT_TYPES.includes(got.type));
        if (got.type === 'subscribe' || got.type === 'complete') t.regex(got.id, /./s);
        else t.is(Object.getPrototypeOf(got.payload), Object.prototype);
      }),
      { ...fuzz, examples: [[format.encode({ type: 'ping' }), limits]] },
    );
  });
}

test('fuzz: a close reason is the longest valid start that fits a frame', (t) => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary', maxLength: 130, size: 'max' }), (reason) => {
      const bytes = Buffer.from(encodeCloseReason(reason));
      t.true(isUtf8(bytes) && reason.startsWith(bytes.toString()));
      t.true(bytes.length <= 123 && bytes.length >= Math.min(120, Buffer.byteLength(reason)));
    }),
    fuzz,
  );
});

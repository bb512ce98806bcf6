import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Channel, encodeMessage } from '../../lib/cluster/channel.js';
import { clusterBroker, runCluster } from '../../lib/cluster/index.js';
import { machineTime } from '../../lib/cluster/machine-time.js';
import { Ports } from '../../lib/cluster/ports.js';
import { Store } from '../../lib/cluster/store.js';
import { WorkerLink } from '../../lib/cluster/worker-link.js';
import { createPubSub } from '../../lib/index.js';
import { holdPort } from '../examples/program.js';
import { range, until } from '../support/broker.js';

const HISTORY = { size: 1000, ttl: 120_000, maxBytes: 64 * 1024 * 1024 };

/** A stream whose other end is the test. While `isStalled`, no write finishes. */
function fakePipe() {
  const pipe = Object.assign(
    new Duplex({
      read() {},
      write(chunk, _, done) {
        pipe.written.push(chunk);
        if (pipe.isStalled) pipe.finishWrite = done;
        else done();
      },
    }),
    { written: [], isStalled: false, finishWrite() {} },
  );
  return pipe;
}

async function framesOf(...messages) {
  const pipe = fakePipe();
  const channel = new Channel(pipe, { onMessage() {}, onClose() {} });
  for (const message of messages) channel.send(encodeMessage(message));
  await nextTurn();
  return Buffer.concat(pipe.written);
}

async function messagesIn(chunks) {
  const pipe = fakePipe();
  const messages = [];
  const closed = new Promise((onClose) => new Channel(pipe, { onMessage: (m) => messages.push(m), onClose }));
  for (const chunk of [...chunks, null]) pipe.push(chunk);
  await closed;
  return messages;
}

test('wrong arguments are named', async (t) => {
  const start = () => t.fail();
  await t.throwsAsync(runCluster({ workers: 2 }), { instanceOf: TypeError, message: /takes a function/ });
  for (const [options, message] of [
    ...[0, -1, 1.5, '4', NaN, Infinity, null].map((workers) => [{ workers }, /"workers" must be a whole/]),
    ...[-1, '1s', NaN, Infinity].map((drainTimeout) => [{ drainTimeout }, /"drainTimeout" must be a number/]),
    [{ logger: { warn() {} } }, /"logger" must be an object with/],
    [{ worker: 2 }, /"worker" is unknown; the known ones are workers, drainTimeout, logger/],
    [4, /"options" must be an object/],
  ]) {
    await t.throwsAsync(runCluster(start, options), { instanceOf: TypeError, message });
  }
  t.throws(() => clusterBroker({ history: true }), { instanceOf: TypeError, message: /takes no options/ });
});

test('with no cluster, the brokers of one process are joined, and one that closes leaves the others', async (t) => {
  const [a, b, c] = range(1, 3).map(() => createPubSub({ broker: clusterBroker(), history: true }));
  t.teardown(() => Promise.all([b.close(), c.close()]));
  const sources = [a.subscribe('topic'), b.subscribe('topic')];
  await c.publish('topic', 1);
  for (const source of sources) t.is((await source.next()).value, 1);
  await a.close();
  await c.publish('topic', 2);
  t.is((await sources[1].next()).value, 2);
});

test('version 1 of the protocol: a call and its reply, byte for byte', async (t) => {
  const pipe = fakePipe();
  new WorkerLink(pipe, new Store());
  pipe.push(Buffer.from('\0\0\0\x20\x83\xa2id\x07\xa6method\xa9broadcast\xa4args\x91\xc4\x02hi', 'latin1'));
  await until(() => pipe.written.length > 0);
  t.is(
    pipe.written[0].toString('latin1'),
    '\0\0\0\x1a\x82\xa4type\xa7control\xa7message\xc4\x02hi' +
      '\0\0\0\x1a\x83\xa4type\xa5reply\xa2id\x07\xa6result\xd4\0\0',
  );
});

test('messages come whole and in order, however the stream is cut', async (t) => {
  const messages = [{}, { bytes: Buffer.alloc(300, 7) }, { text: 'é😀', list: [undefined, 1.5] }];
  const frames = await framesOf(...messages);
  for (const size of [1, 2, 3, 4, 5, 6, 7, 100, frames.length - 1, frames.length]) {
    const starts = range(0, Math.ceil(frames.length / size) - 1).map((i) => i * size);
    t.deepEqual(await messagesIn(starts.map((start) => frames.subarray(start, start + size))), messages);
  }
});

test('a worker that asks and does not read is answered no further until it reads', async (t) => {
  const store = new Store();
  store.keepAtLeast(HISTORY);
  const node = store.addNode({ sendEvent() {} });
  const { epoch } = store.listen(node, 'a');
  store.append(node, { id: 'a', payload: Buffer.alloc(3 * 1024 * 1024) });
  let reads = 0;
  const read = store.read.bind(store);
  store.read = (...args) => (reads++, read(...args));

  const pipe = Object.assign(fakePipe(), { isStalled: true });
  new WorkerLink(pipe, store);
  const args = [{ id: 'a', epoch, after: 0, until: 1 }, 1];
  pipe.push(await framesOf(...range(1, 5).map((id) => ({ id, method: 'read', args }))));
  await until(() => pipe.written.length > 0);
  t.is(reads, 3);
  pipe.finishWrite();
  await until(() => reads === 5);
});

test("a worker's topics are given up when its pipe closes", async (t) => {
  const store = new Store();
  const pipe = fakePipe();
  new WorkerLink(pipe, store);
  pipe.push(await framesOf({ id: 1, method: 'listen', args: [1, ['a']] }));
  await until(() => pipe.written.length > 0);
  const [{ result }] = await messagesIn(pipe.written);
  const read = () => store.read({ id: 'a', epoch: result[0].epoch, after: 0, until: 0 }, 1);
  t.deepEqual(read(), []);
  pipe.destroy();
  await until(() => store.recipients.size === 0);
  t.is(read(), undefined);
});

/** In `story`, `|` is the subscribe call, `m` an event of the joining node, `o` one of another, and `x` a flood. */
function offsetOnJoining(story, history) {
  const store = new Store();
  store.keepAtLeast({ ...HISTORY, ...history });
  const [me, other] = [store.addNode({}), store.addNode({})];
  const payload = Buffer.of(1);
  let since;
  for (const step of story) {
    // No two steps have the same time.
    for (const before = performance.now(); performance.now() < before + 0.01;);
    if (step === '|') since = machineTime(performance.now());
    else if (step === 'x') for (const n of range(1, 50)) store.append(me, { id: `${n}`, payload });
    else store.append(step === 'm' ? me : other, { id: 'a', payload });
  }
  return store.join(me, 'a', since)?.offset;
}

test('a listener starts before the first event of another node since its call, or is told that it cannot', (t) => {
  for (const [story, history, offset] of [
    ['|', {}, 0],
    ['oo|', {}, 2],
    ['|oo', {}, 0],
    ['o|mmom', {}, 3],
    ['oo|o', { size: 1 }, 2],
    ['o|mmm', { size: 1 }, 4],
    ['o|mmo', { size: 1 }, 3],
    ['o|oo', { size: 1 }, undefined],
    ['o|omm', { size: 1 }, undefined],
    ['o|x', { maxBytes: 5000 }, 0],
    ['|ox', { maxBytes: 5000 }, undefined],
    ['|oxo', { maxBytes: 5000 }, undefined],
  ]) {
    t.is(offsetOnJoining(story, history), offset, story);
  }
});

test('the history has the highest limits that any broker asks for', (t) => {
  const store = new Store();
  for (const size of [1, 3, 2]) store.keepAtLeast({ ...HISTORY, size });
  const node = store.addNode({ sendEvent() {} });
  const { epoch } = store.listen(node, 'a');
  for (const n of range(1, 4)) store.append(node, { id: 'a', payload: Buffer.of(n) });
  t.deepEqual(
    Buffer.concat(store.read({ id: 'a', epoch, after: 1, until: 4 }, Infinity)),
    Buffer.of(2, 3, 4),
  );
  t.is(store.read({ id: 'a', epoch, after: 0, until: 4 }, Infinity), undefined);
});

test('a port that is in use is refused until it is free, unless the worker asks to reuse it', async (t) => {
  const { PORT, release } = await holdPort();
  const request = { host: '127.0.0.1', port: Number(PORT), reusePort: false, ordinal: 0 };
  const ports = new Ports();
  t.is(await ports.reserve(request), undefined);
  t.is(await ports.reserve({ ...request, reusePort: true }), request.port);
  await release();
  t.is(await ports.reserve(request), request.port);
});

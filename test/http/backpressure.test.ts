import { text as readAll } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { until } from '../support/server.js';
import {
  events,
  filler,
  follow,
  MULTIPART,
  open,
  parts,
  PLAIN,
  send,
  settled,
  SSE,
  start,
} from './fixture.js';

const MIB = 1024 * 1024;
/** More than the kernel buffers for one connection. */
const LARGE = 12 * MIB;
const BIG = `{ big(size: ${LARGE}) }`;

const readers = {
  [PLAIN]: JSON.parse,
  [SSE]: (text) => events(text)[0].data,
  [MULTIPART]: (text) => parts(text)[0],
};

for (const [accept, read] of Object.entries(readers)) {
  test.serial(`a result far over maxBufferedBytes waits whole for a slow reader: ${accept}`, async (t) => {
    const { url, server } = await start(t, { limits: { maxBufferedBytes: 1000 } });
    const response = await open(url, BIG, { accept });
    // Others use the same buffers meanwhile.
    await send(url, `{ other: big(size: ${MIB}) }`, { accept });
    t.true(read(await readAll(response)).data.big === filler(LARGE));
    t.is(server.stats().slowConsumers, 0);
  });

  test.serial(`a reader may leave in the middle of a large result: ${accept}`, async (t) => {
    const { url, logs } = await start(t);
    (await open(url, BIG, { accept })).destroy();
    t.like(await send(url, '{ hello }'), { status: 200 });
    t.deepEqual(logs, []);
  });
}

test.serial('the last bytes of a large event arrive with nothing sent after them', async (t) => {
  const { url, say } = await start(t);
  // This format has no heartbeat that would push them out.
  const response = await open(url, 'subscription { said }', { accept: MULTIPART });
  await say(filler(LARGE));
  await send(url, '{ hello }');
  let text = '';
  let tail = '';
  for await (const chunk of response) {
    text += chunk;
    tail = (tail + chunk).slice(-20);
    if (tail.endsWith('}}\r\n--graphql')) break;
  }
  t.true(parts(text)[0].data.said === filler(LARGE));
});

test.serial('a generator is pulled no faster than its client reads', async (t) => {
  const size = 64 * 1024;
  const { url, seen, server } = await start(t, { limits: { maxBufferedBytes: MIB } });
  const response = await open(url, `subscription { flood(size: ${size}) }`);
  const stalledAt = await settled(() => seen.pulled);
  t.true(stalledAt * size < 32 * MIB);
  let text = '';
  for await (const chunk of response) if ((text += chunk).length > (stalledAt + 50) * size) break;
  const numbers = events(text).map(({ data }) => Number(data.data.flood));
  t.true(numbers.length > stalledAt && numbers.every((number, index) => number === index + 1));
  await until(() => seen.returned === 1);
  t.is(server.stats().slowConsumers, 0);
});

test.serial('a streamed batch runs no further ahead than its client reads', async (t) => {
  const { url, seen } = await start(t, { batching: true });
  const response = await open(url, [{ query: BIG }, { query: 'mutation { add(text: "a") }' }]);
  t.is(await settled(() => seen.added.length), 0);
  t.deepEqual(parts(await readAll(response))[1], { data: { add: ['a'] } });
});

test.serial(
  'a stalled SSE reader gets a gapless start and is cut off; the others get everything',
  async (t) => {
    const { url, say, server, subscribers } = await start(t, { limits: { maxBufferedBytes: 256 * 1024 } });
    const stalled = await open(url, 'subscription { said }');
    const healthy = await open(url, 'subscription { said }');
    const keepingUp = follow(t, healthy);
    const size = 100_000;
    let sent = 0;
    while (server.stats().slowConsumers === 0 && sent < 500) {
      await say(String(++sent).padEnd(size));
      await until(() => keepingUp.text.length > sent * size);
    }
    await subscribers(1);
    const cutOff = follow(t, stalled);
    await Promise.all([cutOff.closed, until(() => events(keepingUp.text).length === sent)]);
    const numbers = ({ text }) => events(text).map(({ data }) => Number(data.data.said));
    const all = Array.from({ length: sent }, (_, index) => index + 1);
    const got = numbers(cutOff);
    t.deepEqual(numbers(keepingUp), all);
    t.deepEqual(got, all.slice(0, got.length));
    t.deepEqual([got.length < sent, stalled.complete, server.stats().slowConsumers], [true, false, 1]);
  },
);

for (const [accept, read] of [
  [SSE, (text) => events(text).map(({ data }) => data)],
  [MULTIPART, parts],
]) {
  test.serial(`no byte is lost when a tick's events of 9 to 16 KB fill the socket: ${accept}`, async (t) => {
    const { url, say, subscribers } = await start(t, { limits: { maxBufferedBytes: 64 * MIB } });
    for (let size = 9000; size < 16_400; size += 1200) {
      const response = await open(url, 'subscription { said }', { accept });
      const texts = Array.from({ length: (6 * MIB) / size }, (_, index) => String(index).padEnd(size, '.'));
      for (const [index, text] of [...texts, 'last'].entries()) {
        await say(text);
        if (index % 2 === 1) await nextTurn();
      }
      let text = '';
      let tail = '';
      for await (const chunk of response) {
        text += chunk;
        if (/"last"\}\}(\n\n|\r\n--graphql)/.test((tail = tail.slice(-30) + chunk))) break;
      }
      t.true(String(read(text).map(({ data }) => data.said)) === String([...texts, 'last']), `${size} bytes`);
      await subscribers(0);
    }
  });
}

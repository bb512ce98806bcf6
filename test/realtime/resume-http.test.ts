import test from 'ava';
import { range } from '../support/broker.js';
import { until } from '../support/server.js';
import { cursorOf, start } from './fixture.js';

const N = 'shared { n }';
const ANN = { authorization: 'ann' };

test('an EventSource gets cursors as ids alone, and resumes by Last-Event-ID', async (t) => {
  const rig = await start(t, { history: true });
  const stream = await rig.stream(N, ANN);
  await rig.publish(1, 2);
  await stream.has('{"n":2}}}\n\n');
  const ids = stream.ids();
  const event = (n) => `id: ${ids[n]}\nevent: next\ndata: {"data":{"note":{"n":${n}}}}\n\n`;
  t.is(stream.text.replaceAll(/^:\n\n/gm, ''), `id: ${ids[0]}\nevent: mark\ndata:\n\n${event(1)}${event(2)}`);

  // The header wins over a cursor in the URL, which an EventSource cannot change.
  const resumed = await Promise.all(
    ids.map((id) => rig.stream(N, { ...ANN, 'last-event-id': id }, { resume: ids[0] })),
  );
  await rig.publish(3);
  for (const [i, back] of resumed.entries()) {
    await back.has('"n":3');
    t.deepEqual(back.numbers(), range(i + 1, 3));
  }
});

test('a borrowed Last-Event-ID gets EVENTS_LOST, and the reconnect after that 204', async (t) => {
  const rig = await start(t, { history: true });
  const stream = await rig.stream(N, ANN);
  await rig.publish(1);
  await stream.has('"n":1');
  const refused = await rig.stream(N, { authorization: 'bob', 'last-event-id': stream.ids()[0] });
  await refused.ended;
  t.regex(refused.text, /EVENTS_LOST.*event: complete/s);
  t.deepEqual(refused.numbers(), []);
  t.is((await rig.stream(N, { 'last-event-id': refused.ids().at(-1) })).response.statusCode, 204);
});

test("a quiet filter moves an EventSource's id, and sends no result", async (t) => {
  const rig = await start(t, { history: { size: 4 }, filter: ({ n }) => n > 10 });
  const stream = await rig.stream(N, ANN);
  await rig.publish(...range(1, 10));
  await until(() => stream.ids().length === 11 && stream.text.endsWith('\n\n'));
  t.false(stream.text.includes('event: next'));
  await rig.publish(11);
  await (await rig.stream(N, { ...ANN, 'last-event-id': stream.ids()[10] })).has('"n":11');
});

for (const accept of ['text/event-stream', 'multipart/mixed']) {
  test(`${accept} has cursors in its results on request, and they hold on a socket too`, async (t) => {
    const rig = await start(t, { history: true });
    const stream = await rig.stream(N, { ...ANN, accept }, { resume: true });
    const unasked = await rig.stream(N, { ...ANN, accept });
    await rig.publish(1, 2);
    await Promise.all([stream.has('"n":2'), unasked.has('"n":2')]);
    t.false(unasked.text.includes('cursor'));
    const results = stream.text.match(/\{.*\}/g).map((json) => JSON.parse(json));
    t.deepEqual(results.map(Object.keys), [['extensions'], ['data', 'extensions'], ['data', 'extensions']]);

    const socket = await rig.open('ann', N, { resume: results[0].extensions.cursor });
    const back = await rig.stream(N, { ...ANN, accept }, { resume: cursorOf(await socket.next()) });
    await back.has('"n":2');
    t.deepEqual(back.numbers(), [2]);
  });
}

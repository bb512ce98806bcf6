import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { gate, until } from '../support/server.js';
import { start, titlesOf } from './fixture.js';

const rename = (title, quietly = false) =>
  `mutation { rename(id: 1, title: "${title}", quietly: ${quietly}) { title } }`;

/** Sends a mutation, and gives the live results that came ahead of its answer. */
async function mutate(socket, query) {
  socket.subscribe('write', query);
  const results = [];
  for (let message; (message = await socket.next()).type !== 'complete';)
    if (message.id === 'live') results.push(titlesOf(message));
  return results;
}

for (const field of ['issues', 'own']) {
  const LIVE = `query @live { ${field} { title } }`;

  test(`no result that was read before a mutation follows its answer (${field})`, async (t) => {
    const held = gate();
    const rig = await start(t, { afterRead: () => (rig.db.reads === 2 ? held.wait() : undefined) });
    const socket = await rig.watch(LIVE);
    await rig.rename(2, 'By another');
    await held.reached;
    await mutate(socket, rename('Mine', true));
    held.release();
    t.is(await socket.titles(), 'Mine,By another,Issue 3');
  });

  test(`an invalidation during or after a mutation sends a result after its answer, even an equal one (${field})`, async (t) => {
    const rig = await start(t);
    const socket = await rig.watch(LIVE);
    await mutate(socket, rename('Issue 1'));
    t.is(await socket.titles(), 'Issue 1,Issue 2,Issue 3');

    await mutate(socket, rename('Issue 1', true));
    t.deepEqual(await socket.quiet(), []);
    await rig.pubsub.invalidate('Issue:1');
    t.is(await socket.titles(), 'Issue 1,Issue 2,Issue 3');
    await rig.pubsub.invalidate('Issue:1');
    t.deepEqual(await socket.quiet(), []);
  });

  test(`a result that came while the mutation ran is sent again after its answer (${field})`, async (t) => {
    const held = gate();
    const aroundExecution = ({ kind }, run) =>
      kind === 'mutation' ? Promise.resolve(run()).then(held.wait) : run();
    const rig = await start(t, { aroundExecution });
    const socket = await rig.watch(LIVE);
    const answered = mutate(socket, rename('Mine'));
    await sleep(100);
    held.release();
    t.deepEqual(await answered, ['Mine,Issue 2,Issue 3']);
    t.is(await socket.titles(), 'Mine,Issue 2,Issue 3');
  });

  test(`so is the first result of a query that began after the mutation's invalidation (${field})`, async (t) => {
    const held = gate();
    const aroundExecution = ({ kind }, run) =>
      kind === 'mutation' ? Promise.resolve(run()).then(held.wait) : run();
    const rig = await start(t, { aroundExecution });
    const socket = await rig.watch(LIVE);
    socket.send({ id: 'live', type: 'complete' });
    socket.subscribe('write', rename('Mine'));
    await held.reached;
    await rig.rename(1, 'By another');
    socket.subscribe('later', LIVE);
    t.is(await socket.titles(), 'By another,Issue 2,Issue 3');
    held.release();
    t.like(await socket.take(2), [
      { payload: { data: { rename: { title: 'Mine' } } } },
      { type: 'complete' },
    ]);
    await until(() => socket.inbox.length > 0);
    t.is(await socket.titles(), 'By another,Issue 2,Issue 3');
  });

  test(`a client that mutates without pause still gets results, each newer than its last answer (${field})`, async (t) => {
    const rig = await start(t, { afterRead: () => sleep(30) });
    const socket = await rig.watch(LIVE);
    let results = 0;
    for (let n = 1; results < 3 && n < 20_000; n++) {
      for (const titles of await mutate(socket, rename(n))) {
        t.true(n === 1 || parseInt(titles) >= n - 1, `${titles} after the answer to ${n - 1}`);
        results++;
      }
    }
    t.true(results >= 3);
  });
}

test("a query that starts after a mutation does not get its group's older result", async (t) => {
  const rig = await start(t);
  const query = 'query @live { issues { title } }';
  const other = await rig.watch(query, 'bob');
  const socket = await rig.open('{ probe }');
  await socket.take(2);
  await mutate(socket, rename('Mine', true));
  socket.subscribe('live', query);
  t.is(await socket.titles(), 'Mine,Issue 2,Issue 3');
  t.deepEqual(await other.quiet(), []);
});

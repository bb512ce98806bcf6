import test from 'ava';
import { range } from '../support/broker.js';
import { sign } from '../support/tokens.js';
import { connectTo, connectToEach, ENGINES, startApp, subscribeToCount, takeCounts } from './fixture.js';

const MIB = 1024 * 1024;
/** With events of a quarter of a MiB, 128 fill what the primary queues for a worker. */
const publish = (socket, from, to) =>
  socket.run(`mutation { publish(from: ${from}, to: ${to}, padding: ${MIB / 4}) }`);

async function startAndSubscribe(t, config) {
  const app = await startApp(t, config);
  const [listener, publisher] = await connectToEach(t, app);
  await subscribeToCount(listener);
  return { app, listener, publisher };
}

for (const engine of ENGINES) {
  test.serial(`${engine}: a stopped worker cannot grow the primary, and is told of its gap`, async (t) => {
    const { app, listener, publisher } = await startAndSubscribe(t, { engine, history: { maxBytes: MIB } });
    const viewer = await connectTo(t, app, listener.pid);
    viewer.subscribe('live', 'query @live { title }');
    await viewer.next();
    const before = await app.primaryBytes();

    process.kill(listener.pid, 'SIGSTOP');
    await publish(publisher, 1, 200);
    const full = await app.primaryBytes();
    await publish(publisher, 201, 600);
    await publisher.run('mutation { rename(title: "Missed") }');
    const later = await app.primaryBytes();
    t.true(full - before < 40 * MIB, `50 MiB of events grew it by ${full - before} bytes`);
    t.true(later - full < 2 * MIB, `100 MiB more grew it by ${later - full} bytes`);

    process.kill(listener.pid, 'SIGCONT');
    const counts = [];
    let message = await listener.next();
    for (; message.type === 'next'; message = await listener.next()) counts.push(message.payload.data.count);
    t.deepEqual(counts, range(1, counts.length));
    t.is(message.payload[0].extensions.code, 'EVENTS_LOST');
    t.deepEqual((await viewer.next()).payload.data, { title: 'Missed' });
    await app.until(() => app.logged(/fell too far behind/).length > 0);
    t.like(app.logged(/fell too far behind/), [{ pid: listener.pid }]);
    await app.until(async () => (await app.primaryBytes()) - before < 8 * MIB);
  });

  test.serial(`${engine}: a worker reads the events that were left out from the history`, async (t) => {
    const { app, listener, publisher } = await startAndSubscribe(t, { engine });
    process.kill(listener.pid, 'SIGSTOP');
    await publish(publisher, 1, 160);
    process.kill(listener.pid, 'SIGCONT');
    t.deepEqual(await takeCounts(listener, 160), range(1, 160));
    await app.until(() => app.logged(/replayed from the cluster primary history/).length > 0);
  });
}

test.serial('a stopped worker misses no disconnectUser, and is killed before it would', async (t) => {
  const app = await startApp(t, { history: false });
  const [listener, publisher] = await connectToEach(t, app);
  const ana = await connectTo(t, app, listener.pid, {
    authorization: `Bearer ${await sign({ sub: 'ana' })}`,
  });
  async function stopAndFill() {
    const socket = await connectTo(t, app, listener.pid);
    await subscribeToCount(socket);
    process.kill(listener.pid, 'SIGSTOP');
    await publish(publisher, 1, 160);
    return socket;
  }

  const behind = await stopAndFill();
  await publisher.run('mutation { disconnect(user: "ana") }');
  process.kill(listener.pid, 'SIGCONT');
  t.is((await ana.closed).code, 4403);
  await app.until(() => behind.inbox.at(-1)?.type === 'error');
  t.is(behind.inbox.at(-1).payload[0].extensions.code, 'EVENTS_LOST');

  await stopAndFill();
  await publisher.run(`mutation { disconnect(user: "${'x'.repeat(10_000)}", times: 900) }`);
  t.is((await listener.closed).code, 1006);
  await app.until(() => app.logged(/will be replaced/).length > 0);
  t.like(app.logged(/being killed/), [{ pid: listener.pid }]);
});

test.serial('while the primary is stopped, publishing fails and /health says so', async (t) => {
  const app = await startApp(t, { options: { workers: 1 } });
  const [[listener], [publisher]] = [await connectToEach(t, app), await connectToEach(t, app)];
  await subscribeToCount(listener);
  app.primary.kill('SIGSTOP');
  await t.throwsAsync(publisher.run('mutation { publish(from: 1, to: 1) }'));
  await publisher.next();
  await app.until(() => app.printed('log').some(({ error }) => /primary is unavailable/.test(error)));
  // On the node engine of Node.js 20, it is the primary that accepts connections.
  if (ENGINES[0] === 'uws') t.is((await fetch(new URL('/health', app.url))).status, 503);

  app.primary.kill('SIGCONT');
  await app.until(async () => (await fetch(new URL('/health', app.url))).ok);
  await publisher.run('mutation { publish(from: 2, to: 2) }');
  // The publish that failed was already in the pipe.
  t.deepEqual(await takeCounts(listener, 2), [1, 2]);
});

import test from 'ava';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { holdPort } from '../examples/program.js';
import { range } from '../support/broker.js';
import { sign } from '../support/tokens.js';
import {
  connectTo,
  connectToAny,
  connectToEach,
  ENGINES,
  runApp,
  startApp,
  subscribeToCount,
  takeCounts,
} from './fixture.js';

for (const engine of ENGINES) {
  test.serial(`${engine}: sockets on port 0 spread over the workers, and all hear one order`, async (t) => {
    const app = await startApp(t, { engine, fault: 'two servers', options: { workers: 3 } });
    const portsOf = (type) => [...new Set(app.printed(type).map(({ port }) => port))];
    t.deepEqual([portsOf('listening').length, portsOf('second').length], [1, 1]);
    t.notDeepEqual(portsOf('listening'), portsOf('second'));

    const sockets = await Promise.all(range(1, 90).map(() => connectToAny(t, app)));
    const shares = app.printed('listening').map(({ pid }) => sockets.filter((socket) => socket.pid === pid));
    t.is(shares.length, 3);
    for (const { length } of shares) t.true(length >= 5, `${length} of 90 sockets`);

    const listeners = shares.map(([socket]) => socket);
    for (const socket of listeners) await subscribeToCount(socket);
    await Promise.all(
      shares.map(([, socket], i) =>
        socket.run(`mutation { publish(from: ${i * 20 + 1}, to: ${i * 20 + 20}) }`),
      ),
    );
    app.primary.send({ publish: 61 });
    const [first, ...others] = await Promise.all(listeners.map((socket) => takeCounts(socket, 61)));
    t.deepEqual(others, [first, first]);
    t.deepEqual(
      first.toSorted((a, b) => a - b),
      range(1, 61),
    );
  });

  test.serial(
    `${engine}: a given port is shared by the workers, and not with a second cluster`,
    async (t) => {
      const { PORT, release } = await holdPort();
      await release();
      const listen = { port: Number(PORT) };
      const app = await startApp(t, { engine, listen });
      t.is(new URL(app.url).port, PORT);
      t.is((await connectToEach(t, app)).length, 2);

      const second = runApp(t, { engine, listen });
      t.deepEqual(await second.ended, [1, null]);
      t.regex(
        second.stderr,
        new RegExp(`could not start: Cannot listen on 127.0.0.1:${PORT}: the port is in use`),
      );
    },
  );

  test.serial(`${engine}: a killed worker's clients resume on another with nothing lost`, async (t) => {
    const app = await startApp(t, { engine });
    const [victim, survivor] = await connectToEach(t, app);
    const clients = [];
    // Clients are added until three are on the worker that will be killed.
    while (clients.filter(({ pid }) => pid === victim.pid).length < 3) {
      const seen = { counts: [], closes: 0, gaps: 0, isLive: false, pid: undefined };
      const client = createClient({
        url: app.wsUrl,
        webSocketImpl: WebSocket,
        onGap: () => seen.gaps++,
        onLive: () => (seen.isLive = true),
        on: { closed: () => seen.closes++ },
      });
      t.teardown(() => client.dispose());
      const record = (value) => seen.counts.push(value);
      client.subscribe(
        { query: 'subscription { count }' },
        { next: ({ data }) => record(data.count), error: record, complete() {} },
      );
      seen.pid = (await client.iterate({ query: '{ pid }' }).next()).value.data.pid;
      await app.until(() => seen.isLive);
      clients.push(seen);
    }

    await survivor.run('mutation { publish(from: 1, to: 50) }');
    const publishing = survivor.run('mutation { publish(from: 51, to: 300) }');
    process.kill(victim.pid, 'SIGKILL');
    await publishing;
    await survivor.run('mutation { publish(from: 301, to: 350) }');
    await app.until(() => clients.every(({ counts }) => counts.length >= 350));
    for (const { counts, gaps, closes, pid } of clients) {
      t.deepEqual({ counts, gaps }, { counts: range(1, 350), gaps: 0 });
      t.is(closes > 0, pid === victim.pid);
    }
  });

  test.serial(`${engine}: the port and the history outlive the only worker`, async (t) => {
    const app = await startApp(t, { engine, options: { workers: 1 } });
    const lost = await connectToAny(t, app);
    const cursor = await subscribeToCount(lost);
    process.kill(lost.pid, 'SIGKILL');
    await lost.closed;
    app.primary.send({ publish: 1 });

    await app.until(() => app.printed('listening').length === 2);
    const socket = await connectTo(t, app, app.printed('listening')[1].pid);
    socket.subscribe('count', { query: 'subscription { count }', extensions: { resume: cursor } });
    let message = await socket.next();
    while (message.type === 'next' && !message.payload.data) message = await socket.next();
    t.deepEqual(message.payload.data, { count: 1 });
  });

  test.serial(`${engine}: live queries and disconnectUser reach across workers`, async (t) => {
    const app = await startApp(t, { engine });
    const [writer] = await connectToEach(t, app);
    const viewers = await connectToEach(t, app, { authorization: `Bearer ${await sign({ sub: 'ana' })}` });
    for (const viewer of viewers) {
      viewer.subscribe('live', 'query @live { title }');
      t.deepEqual((await viewer.next()).payload.data, { title: 'Untitled' });
    }
    await writer.run('mutation { rename(title: "Mended") }');
    for (const viewer of viewers) t.deepEqual((await viewer.next()).payload.data, { title: 'Mended' });

    await writer.run('mutation { disconnect(user: "ana") }');
    for (const viewer of viewers) t.is((await viewer.closed).code, 4403);
    t.deepEqual(await writer.run('{ pid }'), { pid: writer.pid });
  });
}

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createPubSub } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { range } from '../support/broker.js';
import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { connect } from '../support/socket.js';

const MIB = 1024 * 1024;

async function startSmallServer(t) {
  const redis = await startRedis();
  const publisher = createPubSub({ broker: redisBroker(redis.url), history: true });
  const child = fork(new URL(import.meta.resolve('./crowd-server.js')), [redis.url], {
    execArgv: ['--max-old-space-size=256'],
  });
  t.teardown(() => (child.kill('SIGKILL'), publisher.close().then(redis.stop)));
  const died = once(child, 'exit').then(() => Promise.reject(new Error('The server died.')));
  const alive = (work) => Promise.race([work, died]);
  const [url] = await alive(once(child, 'message'));
  const stats = async () => (child.send('stats'), (await alive(once(child, 'message')))[0]);
  const join = (count, payload) =>
    Promise.all(range(1, count).map(() => connect(t, url))).then((sockets) => {
      for (const socket of sockets) socket.subscribe('1', payload);
      return sockets;
    });
  return { publisher, alive, stats, join };
}

redisTest.serial('300 clients resume 800 events each, on a heap of 256 MiB', async (t) => {
  const { publisher, alive, stats, join } = await startSmallServer(t);
  const query = 'subscription { n(topic: "t") }';
  const [first] = await join(1, { query, extensions: { resume: true } });
  const resume = (await first.next()).payload.extensions.cursor;
  await Promise.all(range(1, 800).map((n) => publisher.publish('t', { n, pad: String(n).padEnd(2000) })));
  await first.take(800);

  const crowd = await join(300, { query, extensions: { resume } });
  const numbers = async (socket) => (await socket.take(800)).map(({ payload }) => payload.data?.n).join();
  t.deepEqual(new Set(await alive(Promise.all(crowd.map(numbers)))), new Set([range(1, 800).join()]));
  t.true((await stats()).peak < 480 * MIB);
});

redisTest.serial('150 readers stall on that heap, and each gets everything or is told', async (t) => {
  const { publisher, alive, stats, join } = await startSmallServer(t);
  const crowd = await join(150, 'subscription { text(topic: "t") }');
  await until(async () => (await stats()).subscriptions === 150);
  for (const { ws } of crowd) {
    ws.pause();
    ws.got = [];
    ws.removeAllListeners('message').on('message', (bytes) =>
      ws.got.push(Number(/"text":"(\d+)/.exec(bytes.subarray(0, 99))[1])),
    );
  }
  let last = 0;
  for (let now = await stats(); now.slowConsumers === 0 && last < 1000;) {
    await publisher.publish('t', { text: String(++last).padEnd(100_000) });
    await until(async () => (now = await stats()).slowConsumers > 0 || now.deliveries === last * 150);
  }
  const { peak, slowConsumers } = await stats();
  for (const { ws } of crowd) ws.resume();
  t.true(peak < 520 * MIB && slowConsumers < 150, `${Math.round(peak / MIB)} MiB, ${slowConsumers} closed`);
  await alive(
    until(() => crowd.every(({ ws }) => ws.got.length === last || ws.readyState === ws.CLOSED), 60_000),
  );
  for (const { ws, closed } of crowd) {
    t.deepEqual(ws.got, range(1, ws.got.length));
    // A close frame is kept only for seconds. One who reads on later finds the connection dropped.
    if (ws.got.length < last) t.true([1013, 1006].includes((await closed).code));
  }
});

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { createPubSub } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { range } from '../support/broker.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { startProxy } from '../support/tcp-proxy.js';
import { sign } from '../support/tokens.js';

const PROGRAM = fileURLToPath(import.meta.resolve('./node.js'));

/** A server process, with a proxy between it and Redis. */
async function startNode(t, redis) {
  const link = await startProxy(redis.port);
  const child = spawn(process.execPath, [PROGRAM, `redis://127.0.0.1:${link.port}`], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  t.teardown(() => (child.kill('SIGKILL'), link.close()));
  const died = exited.then(() => Promise.reject(new Error('The node did not start.')));
  const url = String(await Promise.race([once(child.stdout, 'data'), died])).trim();
  return { link, url: url.replace('http', 'ws'), stop: (signal) => (child.kill(signal), exited) };
}

/** Counts up, straight into Redis, until the test ends or a publish fails. */
function startCounting(t, redis) {
  const pubsub = createPubSub({ broker: redisBroker(redis.url) });
  const counter = { last: 0, running: true };
  const done = (async () => {
    for (; counter.running; await sleep(2)) await pubsub.publish('count', ++counter.last);
  })();
  const stop = () => ((counter.running = false), done.finally(() => pubsub.close()));
  t.teardown(stop);
  return Object.assign(counter, { stop });
}

test('clients miss and repeat nothing through a drain, a kill and a cut link; an empty Redis is a loss', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const nodes = await Promise.all([startNode(t, redis), startNode(t, redis)]);
  let live = 0;

  const clients = range(0, 5).map((i) => {
    const seen = { step: (i % 3) + 1, numbers: [], closes: [], gaps: 0, ending: undefined };
    let attempts = i;
    const client = createClient({
      // As a load balancer that has yet to notice a dead node.
      url: () => nodes[attempts++ % 2].url,
      webSocketImpl: WebSocket,
      token: () => sign({ sub: `user ${i}` }),
      encoding: i < 3 ? 'json' : 'msgpack',
      onGap: () => seen.gaps++,
      on: {
        closed: ({ code }) => seen.closes.push(code),
        message: ({ type }) => type === 'next' && live++,
      },
    });
    t.teardown(() => client.dispose());
    client.subscribe(
      { query: `subscription { count(step: ${seen.step}) }` },
      {
        next: ({ data }) => seen.numbers.push(data.count),
        error: (errors) => (seen.ending = errors[0]?.extensions.code ?? errors),
        complete: () => (seen.ending = 'complete'),
      },
    );
    return seen;
  });
  await until(() => live === clients.length);
  const counter = startCounting(t, redis);

  async function reach(last) {
    await until(() => clients.every(({ numbers, step, ending }) => ending || numbers.at(-1) > last - step));
    for (const { numbers, step, ending, gaps } of clients) {
      t.deepEqual({ ending, gaps }, { ending: undefined, gaps: 0 });
      t.is(numbers.join(), numbers.map((_, i) => (i + 1) * step).join());
    }
  }
  const flowing = () => reach(counter.last + 20);
  await flowing();

  t.deepEqual(await nodes[0].stop('SIGTERM'), [0, null]);
  await flowing();
  t.deepEqual(
    clients.map(({ closes }) => closes[0]),
    [1001, undefined, 1001, undefined, 1001, undefined],
  );

  nodes[0] = await startNode(t, redis);
  await nodes[1].stop('SIGKILL');
  await flowing();
  t.true(clients.every(({ closes }) => closes.includes(1006)));

  const { link } = nodes[0];
  link.refuse();
  link.cut();
  const cutAt = counter.last;
  await until(() => link.refused >= 6 && counter.last > cutAt + 20);
  t.true(clients.every(({ numbers }) => numbers.at(-1) <= cutAt));
  link.release();
  await flowing();

  await counter.stop();
  await reach(counter.last);
  await redis.restart();
  await until(() => clients.every(({ ending }) => ending));
  t.deepEqual(
    clients.map(({ ending }) => ending),
    Array(6).fill('EVENTS_LOST'),
  );
});

import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Redis } from 'ioredis';
import { redisBroker } from '../../lib/redis/index.js';
import { health } from '../cluster/pair.js';
import { start } from '../realtime/fixture.js';
import { openBroker, range, until } from '../support/broker.js';
import { startSentinels } from '../support/redis-sentinel.js';
import { freePort } from '../support/redis-server.js';
import { flow } from '../support/flow.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { startProxy } from '../support/tcp-proxy.js';

const run = promisify(execFile);

async function sentinelSet(t) {
  const set = await startSentinels();
  t.teardown(() => set.stop());
  return set;
}

test('Sentinels that accept and never answer are passed over', async (t) => {
  const set = await sentinelSet(t);
  const mute = await startProxy(set.sentinels[0].port);
  t.teardown(() => mute.close());
  mute.swallow();
  function open(count, more = {}) {
    const silent = range(1, count).map(() => ({ host: '127.0.0.1', port: mute.port }));
    return openBroker(
      t,
      redisBroker(set.client({ sentinels: [...silent, ...set.options.sentinels], ...more })),
    );
  }
  const [node, ...slower] = [open(1), open(4), open(1, { sentinelCommandTimeout: 60_000 })];
  // Within the wait for the first connection.
  const listener = node.subscribe('a');
  await node.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
  await until(() => slower.every(({ broker }) => broker.healthy));
});

for (const how of ['is killed', 'is replaced while it runs']) {
  test(`when the primary ${how}, each listener gets every event or is told, and service returns`, async (t) => {
    const set = await sentinelSet(t);
    await set.ready();
    const [publisher, node] = [1, 2].map(() => openBroker(t, redisBroker(set.client()), {}));
    const listener = await node.listen('a');
    const events = flow(t, publisher.broker, ['a']);
    await listener.heard(20);
    const server = await start(t, { broker: redisBroker(set.client()) });
    await until(async () => (await health(server)) === 200);
    const former = await set.primary();
    if (how === 'is killed') {
      await former.stop();
      await until(() => !node.broker.healthy && !publisher.broker.healthy);
      await until(async () => (await health(server)) === 503);
    } else await set.failOver();

    await until(() => listener.isLost && node.broker.healthy, 60_000);
    t.deepEqual(events.faultsIn('a', listener), []);
    t.not(await set.primary(), former);
    t.is(await node.broker.read('a', listener.head.epoch, 0, 1), undefined);
    const next = await node.listen('a');
    await next.heard(20);
    await events.stop();
    await until(() => next.events.at(-1) === events.sent());
    t.deepEqual([events.faultsIn('a', next), next.isLost], [[], false]);
    await publisher.broker.disconnectUser('ana');
    await until(async () => node.disconnected.length > 0 && (await health(server)) === 200);
  });
}

/** Sentinels that each watch one of two primaries by themselves, as they seem to in the middle of a failover. */
async function divided(t, ...opinions) {
  const servers = await Promise.all([startRedis(), startRedis()]);
  const monitor = (i) => ({
    sentinel: true,
    config: [`sentinel monitor main 127.0.0.1 ${servers[i].port} 9`],
  });
  const sentinels = await Promise.all(opinions.map((i) => startRedis(monitor(i))));
  t.teardown(() => Promise.all([...servers, ...sentinels].map((server) => server.stop())));
  const addresses = sentinels.map(({ port }) => ({ host: '127.0.0.1', port }));
  const options = { name: 'main', sentinels: addresses, sentinelCommandTimeout: 3000, lazyConnect: true };
  const open = (name = 'main') => openBroker(t, redisBroker(new Redis({ ...options, name })));
  return { servers, sentinels, options, open };
}

test('a Sentinel that still names the former primary is outvoted', async (t) => {
  const { servers, open } = await divided(t, 0, 1, 1);
  const listener = await openBroker(t, redisBroker(servers[1].url)).listen('a');
  await open().publish('a', 1);
  t.notRegex(String(await servers[0].call('INFO', 'commandstats')), /cmdstat_eval/);
  t.deepEqual(await listener.heard(1), [1]);
});

test('Sentinels that are evenly divided, or do not know the name, are unhealthy, and the log says so', async (t) => {
  const { open } = await divided(t, 0, 1);
  const [node, stranger] = [open(), open('other')];
  await until(() => /the Sentinels disagree/.test(node.logs.join()));
  await until(() => /the name \W+other\W+ is unknown/.test(stranger.logs.join()));
  t.deepEqual([node.broker.healthy, stranger.broker.healthy], [false, false]);
});

test('a change of primary that was not heard announced is noticed when the Sentinel is back', async (t) => {
  const { servers, sentinels, open } = await divided(t, 0);
  const node = open();
  const listener = await node.listen('a');
  await sentinels[0].call('SENTINEL', 'REMOVE', 'main');
  await sentinels[0].call('SENTINEL', 'MONITOR', 'main', '127.0.0.1', servers[1].port, 9);
  await sentinels[0].restart();
  await until(() => listener.isLost && node.broker.healthy);
  t.regex(node.logs.join(), /the Sentinels have named another primary/);
});

test('the Sentinels and the primary are reached over TLS', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'molinillo-sentinel-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const [key, cert] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=redis -addext subjectAltName=IP:127.0.0.1';
  await run('openssl', [...request.split(' '), '-keyout', key, '-out', cert]);
  async function listen(sentinel, ...config) {
    const port = await freePort();
    config.push(`tls-port ${port}`, `tls-key-file ${key}`, `tls-cert-file ${cert}`, 'tls-auth-clients no');
    const server = await startRedis({ sentinel, config });
    t.teardown(() => server.stop());
    return port;
  }
  const port = await listen(true, `sentinel monitor main 127.0.0.1 ${await listen(false)} 9`);
  const tls = { ca: readFileSync(cert) };
  const options = { name: 'main', sentinels: [{ host: '127.0.0.1', port }], lazyConnect: true };
  const client = new Redis({ ...options, sentinelTLS: tls, tls, enableTLSForSentinelMode: true });
  const node = openBroker(t, redisBroker(client));
  const listener = await node.listen('a');
  await node.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
});

test('close leaves nothing running, though a Sentinel is down', async (t) => {
  const { sentinels, options } = await divided(t, 0, 0, 0);
  await sentinels[0].stop();
  const program = `
    import { Redis } from 'ioredis';
    import { redisBroker } from '${import.meta.resolve('../../lib/redis/index.js')}';
    const broker = redisBroker(new Redis(${JSON.stringify(options)}));
    broker.open({ logger: { warn() {} } });
    await broker.publish('a', 1);
    await broker.close();
    console.log('closed');`;
  const args = ['--input-type=module', '--eval', program];
  t.is((await run(process.execPath, args, { timeout: 30_000 })).stdout, 'closed\n');
});

test("a Sentinel's URL is unhealthy, and the log says what it is", async (t) => {
  const node = openBroker(t, redisBroker((await sentinelSet(t)).sentinels[0].url));
  await until(() => /this is a Sentinel/.test(node.logs.join()));
  t.false(node.broker.healthy);
});

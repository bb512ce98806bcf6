// The first release, built from this repository's history, serves one prefix beside today's code.
import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import ava from 'ava';
import { createPubSub, createServer } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { codeOf, cursorOf } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { redisTest, startRedis } from '../support/redis.js';
import { engine, post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { startProxy } from '../support/tcp-proxy.js';
import { health } from './pair.js';
import { createApp } from './released-app.js';

const RELEASE = '1882c833c45ae76e7fda25616030228f02a7d08a';
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const run = promisify(execFile);

const git = (...args) => spawnSync('git', args, { cwd: ROOT, encoding: 'utf8', timeout: 60_000 });

let hasHistory = git('cat-file', '-e', `${RELEASE}^{commit}`).status === 0;
if (!hasHistory && process.env.MOLINILLO_REQUIRE_ALL === '1') {
  // A CI checkout is often shallow.
  const { status, stderr, error } = git('fetch', '--quiet', 'origin', RELEASE);
  hasHistory = status === 0;
  if (!hasHistory) {
    throw new Error(
      `MOLINILLO_REQUIRE_ALL=1, but commit ${RELEASE} is not in this checkout's history, ` +
        `and could not be fetched: ${error?.message ?? stderr}`,
    );
  }
}
const obstacle =
  (!hasHistory && `commit ${RELEASE} is not in this checkout's history`) ||
  (engine !== 'uws' && 'the first release runs only on uWebSockets.js');
const test = obstacle ? (title) => ava.skip(`${title} (skipped: ${obstacle})`, (t) => t.fail()) : redisTest;

const folder = mkdtempSync(join(tmpdir(), 'molinillo-released-'));
ava.after.always(() => rmSync(folder, { recursive: true, force: true }));
let built;

async function build() {
  await run('git', ['archive', '--output', join(folder, 'source.tar'), RELEASE], { cwd: ROOT });
  await run('tar', ['-xf', 'source.tar'], { cwd: folder });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await run(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'], { cwd: folder });
  const program = `
    import { createPubSub, createServer } from './dist/lib/index.js';
    import { redisBroker } from './dist/lib/redis/index.js';
    import { createApp } from '${new URL('released-app.js', import.meta.url)}';
    const server = createApp({ createPubSub, createServer, redisBroker }, process.argv[2]);
    console.log((await server.listen({ port: 0 })).url);
    process.stdin.on('end', () => process.exit()).resume();`;
  writeFileSync(join(folder, 'main.js'), program);
}

const STARTERS = {
  async released(t, redisUrl) {
    await (built ??= build());
    const child = spawn(process.execPath, [join(folder, 'main.js'), redisUrl], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    t.teardown(() => child.kill('SIGKILL'));
    const died = once(child, 'exit').then(() =>
      Promise.reject(new Error('The released node did not start.')),
    );
    return String(await Promise.race([once(child.stdout, 'data'), died])).trim();
  },
  async current(t, redisUrl) {
    const server = createApp({ createPubSub, createServer, redisBroker }, redisUrl);
    t.teardown(() => server.close({ timeout: 200 }));
    return (await server.listen({ port: 0 })).url;
  },
};

async function startNode(t, version, redis) {
  const link = await startProxy(redis.port);
  t.teardown(() => link.close());
  const url = await STARTERS[version](t, `redis://127.0.0.1:${link.port}`);
  await until(async () => (await health({ url })) === 200);
  const mutate = async (field) => t.is((await post(url, `mutation { ${field} }`)).body.errors, undefined);
  return {
    link,
    mutate,
    async open(token, resume) {
      const socket = await connect(t, url.replace('http', 'ws'), { token });
      socket.subscribe('1', { query: 'subscription { n }', extensions: { resume } });
      return socket;
    },
  };
}

const numbers = (messages) => messages.map(({ payload }) => payload.data?.n);

for (const [here, there] of [
  ['released', 'current'],
  ['current', 'released'],
]) {
  test(`events, cursors and disconnects pass from a ${here} node to a ${there} one`, async (t) => {
    const redis = await startRedis();
    t.teardown(() => redis.stop());
    const [from, to] = [await startNode(t, here, redis), await startNode(t, there, redis)];
    const [ann, bob] = [await from.open('ann', true), await to.open('bob', true)];
    await Promise.all([ann.next(), bob.next()]);
    for (const n of range(1, 6)) await (n % 2 ? from : to).mutate(`publish(n: ${n})`);
    const heard = await ann.take(6);
    t.deepEqual(numbers(heard), range(1, 6));
    t.deepEqual(numbers(await bob.take(6)), range(1, 6));

    const resumed = await to.open('ann', cursorOf(heard[1]));
    t.deepEqual(numbers(await resumed.take(4)), range(3, 6));
    t.is(codeOf(await (await to.open('bob', cursorOf(heard[1]))).next()), 'EVENTS_LOST');

    to.link.refuse();
    to.link.cut();
    await from.mutate('disconnect(user: "ann")');
    await from.mutate('publish(n: 7)');
    to.link.release();
    t.deepEqual(numbers(await bob.take(1)), [7]);
    t.is((await resumed.closed).code, 4403);
    await from.mutate('disconnect(user: "bob")');
    t.is((await bob.closed).code, 4403);
  });
}

test('a subscription starts at its call when a released node is the publisher', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const [released, current] = [await startNode(t, 'released', redis), await startNode(t, 'current', redis)];
  await released.mutate('publish(n: 1)');
  await new Promise((resolve) => setTimeout(resolve, 200));
  current.link.hold();
  const socket = await current.open('ann');
  await socket.drain();
  await released.mutate('publish(n: 2)');
  current.link.release();
  t.deepEqual(numbers(await socket.take(1)), [2]);
});

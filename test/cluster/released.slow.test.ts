// Each release, built from this repository's history, serves one prefix beside today's code.
import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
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

const FIRST_RELEASE = '1882c833c45ae76e7fda25616030228f02a7d08a';
const RELEASES = [FIRST_RELEASE, 'e74df49afa996a94c0e3b3578ed3b053b61115b4'];
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const run = promisify(execFile);

const git = (...args) => spawnSync('git', args, { cwd: ROOT, encoding: 'utf8', timeout: 60_000 });

function isInHistory(release) {
  if (git('cat-file', '-e', `${release}^{commit}`).status === 0) return true;
  if (process.env.MOLINILLO_REQUIRE_ALL !== '1') return false;
  // A CI checkout is often shallow.
  const { status, stderr, error } = git('fetch', '--quiet', 'origin', release);
  if (status === 0) return true;
  throw new Error(
    `MOLINILLO_REQUIRE_ALL=1, but commit ${release} is not in this checkout's history, ` +
      `and could not be fetched: ${error?.message ?? stderr}`,
  );
}

function testFor(release) {
  const obstacle =
    (!isInHistory(release) && `commit ${release} is not in this checkout's history`) ||
    (release === FIRST_RELEASE && engine !== 'uws' && 'the first release runs only on uWebSockets.js');
  return obstacle ? (title) => ava.skip(`${title} (skipped: ${obstacle})`, (t) => t.fail()) : redisTest;
}

const scratch = mkdtempSync(join(tmpdir(), 'molinillo-released-'));
ava.after.always(() => rmSync(scratch, { recursive: true, force: true }));
const built = {};

/** Gives the path of a program that serves with that release. */
async function build(release) {
  const folder = join(scratch, release);
  mkdirSync(folder);
  await run('git', ['archive', '--output', join(folder, 'source.tar'), release], { cwd: ROOT });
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
  return join(folder, 'main.js');
}

const STARTERS = {
  async released(t, redisUrl, release) {
    built[release] ??= build(release);
    const child = spawn(process.execPath, [await built[release], redisUrl], {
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

async function startNode(t, version, redis, release) {
  const link = await startProxy(redis.port);
  t.teardown(() => link.close());
  const url = await STARTERS[version](t, `redis://127.0.0.1:${link.port}`, release);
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

for (const release of RELEASES) {
  const test = testFor(release);
  const name = release.slice(0, 7);

  for (const [here, there] of [
    ['released', 'current'],
    ['current', 'released'],
  ]) {
    test(`${name}: events, cursors and disconnects pass from a ${here} node to a ${there} one`, async (t) => {
      const redis = await startRedis();
      t.teardown(() => redis.stop());
      const [from, to] = [
        await startNode(t, here, redis, release),
        await startNode(t, there, redis, release),
      ];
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

  test(`${name}: a subscription starts at its call when a released node is the publisher`, async (t) => {
    const redis = await startRedis();
    t.teardown(() => redis.stop());
    const [released, current] = [
      await startNode(t, 'released', redis, release),
      await startNode(t, 'current', redis),
    ];
    await released.mutate('publish(n: 1)');
    await new Promise((resolve) => setTimeout(resolve, 200));
    current.link.hold();
    const socket = await current.open('ann');
    await socket.drain();
    await released.mutate('publish(n: 2)');
    current.link.release();
    t.deepEqual(numbers(await socket.take(1)), [2]);
  });
}

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { range, until } from '../support/broker.js';
import { startCluster } from '../support/redis-cluster.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { connect } from '../support/socket.js';

const FIELDS = 1000;
const FIELDS_AT_ONCE = 25;

for (const kind of ['one Redis', 'a cluster']) {
  test.serial(
    `live fields on 100,000 topics outlast a restart of ${kind}, on a heap of 256 MiB`,
    async (t) => {
      t.timeout(240_000);
      const cluster = kind === 'a cluster' ? await startCluster() : undefined;
      const servers = cluster?.servers ?? [await startRedis()];
      t.teardown(() => Promise.all(servers.map((server) => server.stop())));
      const program = new URL(import.meta.resolve('./many-topics-server.js'));
      const child = fork(program, [JSON.stringify(cluster?.nodes ?? servers[0].url)], {
        execArgv: ['--max-old-space-size=256'],
        stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      });
      t.teardown(() => child.kill('SIGKILL'));
      const [url] = await once(child, 'message');
      const socket = await connect(t, url);
      const versions = (messages) => new Set(messages.map(({ payload }) => payload.data?.version));

      for (let first = 0; first < FIELDS; first += FIELDS_AT_ONCE) {
        for (const id of range(first, first + FIELDS_AT_ONCE - 1)) {
          socket.subscribe(`${id}`, `subscription { version(of: ${id}) }`);
        }
        t.deepEqual(versions(await socket.take(FIELDS_AT_ONCE)), new Set([1]));
      }

      await Promise.all(servers.map((server) => server.stop()));
      child.send(2);
      await once(child, 'message');
      await Promise.all(servers.map((server) => server.start()));
      await until(() => socket.inbox.length >= FIELDS || child.signalCode, 120_000);
      t.is(child.signalCode, null);
      t.is(new Set(socket.inbox.map(({ id }) => id)).size, FIELDS);
      t.deepEqual(versions(socket.inbox), new Set([2]));
    },
  );
}

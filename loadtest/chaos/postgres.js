// PostgreSQL, with the faults that are its own. `losses` may cost events; `others` may not.
import { setTimeout as sleep } from 'node:timers/promises';
import { migrate } from '../../dist/lib/postgres/index.js';
import { queryOnce, startPostgres } from '../../test/support/postgres-server.js';
import { Counters } from './counters.js';

export async function postgres() {
  const server = await startPostgres(['fsync = off', 'max_wal_size = 48MB', 'min_wal_size = 32MB']);
  await migrate(server.url);
  const counters = await Counters.create(server.url);

  async function restart(end, { duration }) {
    await end();
    await sleep(duration / 2);
    await server.start();
  }
  return {
    name: 'Postgres',
    servers: [server],
    counters,
    nodeOptions: ([{ port }]) => ({ postgres: server.urlOf({ port }) }),
    // No restart may cost an event, so nothing excuses a loss.
    lineage: async () => '',
    losses: {
      async 'Postgres failed over to a standby that was behind'({ duration }) {
        await server.stop();
        await server.takeSnapshot();
        await server.start();
        await sleep(duration);
        await server.crash();
        await server.restoreSnapshot();
        await server.startPromoted();
      },
      'Postgres reset': () => queryOnce(server.url, 'select molinillo.reset()'),
    },
    others: {
      'Postgres restarted': (fault) => restart(() => server.stop(), fault),
      'Postgres crashed': (fault) => restart(() => server.crash(), fault),
      'Postgres ended every session': () =>
        server.admin(`select pg_terminate_backend(pid) from pg_stat_activity where usename = 'app'`),
      'transaction held open': ({ duration }, { publisher }) => publisher.holdTransaction(3 * duration),
    },
    async stop() {
      await counters.close();
      await server.stop();
    },
  };
}

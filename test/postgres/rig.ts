import test, { type ExecutionContext } from 'ava';
import pg from 'pg';
import type { HistoryLimits } from '../../lib/broker/broker.js';
import { createPubSub } from '../../lib/index.js';
import { migrate, postgresBroker } from '../../lib/postgres/index.js';
import { openBroker } from '../support/broker.js';
import { PASSWORD, type PostgresServer, startPostgres } from '../support/postgres-server.js';
import { hasPostgres, newSchemaName } from '../support/postgres.js';

export const silent = { warn() {}, error() {} };

/** Starts one server for the tests of a file, which therefore needs a process to itself. */
export function useServer() {
  let server: PostgresServer;
  test.before(async () => {
    if (hasPostgres) server = await startPostgres();
  });
  test.after.always(() => server?.stop());
  return () => server;
}

export async function connect(t: ExecutionContext, url: string) {
  const client = new pg.Client(url);
  // A test may stop the server, and a query rejects too.
  client.on('error', () => {});
  await client.connect();
  t.teardown(() => client.end());
  return client;
}

/** Installs a schema for one test. */
export async function createRig(t: ExecutionContext, server: PostgresServer, schema = newSchemaName()) {
  await migrate(server.url, { schema });
  return {
    schema,
    sql: await connect(t, server.url),
    openNode: (history?: Partial<HistoryLimits>, url = server.url) =>
      openBroker(t, postgresBroker(url, { schema }), history),
    createPubSub(url = server.url) {
      const pubsub = createPubSub({ broker: postgresBroker(url, { schema }), history: true });
      t.teardown(() => pubsub.close());
      return pubsub;
    },
    /** Makes a role with no rights. */
    async createRole() {
      const role = `r${newSchemaName()}`;
      await server.admin(`create role ${role} login password '${PASSWORD}'`);
      return { role, url: server.urlOf({ role }) };
    },
  };
}

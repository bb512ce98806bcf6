import test from 'ava';
import { testConformance } from '../broker/conformance.js';
import { type PostgresServer, startPgBouncer, startPostgres } from '../support/postgres-server.js';
import { hasPgBouncer, hasPostgres, pgBouncerTest, postgresTest } from '../support/postgres.js';
import { postgresSubject } from './subject.js';

let server: PostgresServer;
let bouncer: Awaited<ReturnType<typeof startPgBouncer>>;

test.before(async () => {
  // The strictest default shows that the broker sets the isolation that it needs.
  if (hasPostgres)
    server = await startPostgres(['fsync = off', 'default_transaction_isolation = serializable']);
  if (hasPgBouncer) bouncer = await startPgBouncer(server);
});
test.after.always(async () => {
  await bouncer?.stop();
  await server?.stop();
});

testConformance(postgresSubject('Postgres', postgresTest, () => server.url));
testConformance(postgresSubject('PgBouncer', pgBouncerTest, () => bouncer.url));

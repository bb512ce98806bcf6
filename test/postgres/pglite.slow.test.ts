import { setTimeout as sleep } from 'node:timers/promises';
import { PGlite } from '@electric-sql/pglite';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { migrate, postgresBroker } from '../../lib/postgres/index.js';
import { INVALIDATIONS_TOPIC } from '../../lib/pubsub/invalidation-message.js';
import { testConformance } from '../broker/conformance.js';
import { openBroker } from '../support/broker.js';
import { newSchemaName } from '../support/postgres.js';
import { postgresSubject } from './subject.js';

const db = new PGlite();
// This migration starts before the PGlite is ready.
const migrated = migrate(db);
test.before(() => migrated);
test.after.always(() => db.close());

testConformance(postgresSubject('PGlite', test, () => db));

test.serial(
  'a transaction that begins with the pub/sub can publish, and one that rolls back sends nothing',
  async (t) => {
    const pubsub = createPubSub({ broker: postgresBroker(db, { schema: newSchemaName() }), history: true });
    t.teardown(() => pubsub.close());
    const source = pubsub.subscribe('a');
    await db.transaction((transaction) => pubsub.publish('a', 'first', { transaction }));
    await db.transaction(async (transaction) => {
      await pubsub.publish('a', 'rolled back', { transaction });
      await sleep(60);
      await transaction.rollback();
    });
    await db.query('begin');
    await pubsub.publish('a', 'rolled back by hand', { transaction: db });
    await sleep(60);
    await db.query('rollback');
    await pubsub.publish('a', 'last');
    t.deepEqual([(await source.next()).value, (await source.next()).value], ['first', 'last']);
  },
);

test.serial('a watched table invalidates its keys', async (t) => {
  const listener = await openBroker(t, postgresBroker(db)).listen(INVALIDATIONS_TOPIC);
  await db.exec(`create table issues (id int primary key); select molinillo.watch('issues', 'Issue')`);
  await db.exec('insert into issues values (42)');
  t.deepEqual(await listener.heard(1), [{ version: 1, keys: ['Issue:42'] }]);
});

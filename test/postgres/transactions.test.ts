// This file needs a process to itself, for the hooks that start its server.
import test from 'ava';
import pg from 'pg';
import { createPubSub, createServer } from '../../lib/index.js';
import { postgresBroker } from '../../lib/postgres/index.js';
import { INVALIDATIONS_TOPIC } from '../../lib/pubsub/invalidation-message.js';
import { checkTopic } from '../../lib/pubsub/topic-names.js';
import { range } from '../support/broker.js';
import { postgresTest } from '../support/postgres.js';
import { connect, createRig, silent, useServer } from './rig.js';

const server = useServer();

/** A server takes over the pub/sub's log, which would otherwise print each failure. */
function silence(pubsub: ReturnType<typeof createPubSub>) {
  createServer({ typeDefs: 'type Query { a: Int }', pubsub, logger: silent });
  return pubsub;
}

postgresTest.serial('only what commits is sent: no rolled-back transaction, and no savepoint', async (t) => {
  const { sql: transaction, openNode, createPubSub } = await createRig(t, server());
  const node = openNode();
  const [events, invalidations] = [await node.listen('a'), await node.listen(INVALIDATIONS_TOPIC)];
  const pubsub = createPubSub();
  async function send(text: string) {
    await pubsub.publish('a', text, { transaction });
    await pubsub.invalidate(text, { transaction: (query, values) => transaction.query(query, values) });
  }

  await transaction.query('begin');
  await send('rolled back');
  await transaction.query('rollback; begin');
  await send('first');
  await transaction.query('savepoint s');
  await send('undone');
  await transaction.query('rollback to s');
  await send('second');
  await transaction.query('commit');

  t.deepEqual(await events.heard(2), ['first', 'second']);
  t.deepEqual(await invalidations.heard(2), [
    { version: 1, keys: ['first'] },
    { version: 1, keys: ['second'] },
  ]);
});

postgresTest.serial(
  'an open transaction holds back nobody, and its events come when it commits',
  async (t) => {
    const { schema, sql: slow, openNode } = await createRig(t, server());
    const quick = await connect(t, server().url);
    const node = openNode();
    const listener = await node.listen('a');
    await slow.query(`begin; select ${schema}.publish('a', '1'); select ${schema}.publish('a', '2')`);
    await quick.query(`select ${schema}.publish('a', '3')`);
    await node.publish('a', 4);
    t.deepEqual(await listener.heard(2), [3, 4]);
    await slow.query('commit');
    t.deepEqual(await listener.heard(4), [3, 4, 1, 2]);
  },
);

postgresTest.serial('a transaction larger than a batch of the relay keeps its order', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const [odd, even] = await Promise.all([openNode().listen('1'), openNode().listen('0')]);
  await sql.query(`select ${schema}.publish((n % 2)::text, to_jsonb(n)) from generate_series(1, 4500) n`);
  t.deepEqual(
    await odd.heard(2250),
    range(1, 2250).map((n) => 2 * n - 1),
  );
  t.deepEqual(
    await even.heard(2250),
    range(1, 2250).map((n) => 2 * n),
  );
});

postgresTest.serial(
  'SQL and JavaScript mean the same topic by a name, and values keep their types',
  async (t) => {
    const { schema, sql, openNode, createPubSub } = await createRig(t, server());
    const [node, pubsub] = [openNode({}), createPubSub()];
    const topics = [
      '',
      '#',
      'a\n',
      "'; drop table x; --\\",
      'é',
      'x'.repeat(200),
      'x'.repeat(201),
      '😀'.repeat(1024),
    ];
    const listeners = await Promise.all(topics.map(node.listen));
    for (const [i, topic] of topics.entries()) {
      await sql.query(`select ${schema}.publish($1, $2)`, [topic, { i, text: 'é"\\' }]);
      await pubsub.publish(topic, new Map([[1n, new Date(i)]]), { transaction: sql });
    }
    for (const [i, listener] of listeners.entries()) {
      const expected = [{ i, text: 'é"\\' }, new Map([[1n, new Date(i)]])];
      t.deepEqual(await listener.heard(2), expected);
      t.deepEqual(await node.broker.read(topics[i], listener.head.epoch, 0, 2), expected);
    }
  },
);

postgresTest.serial('SQL refuses the topics and keys that JavaScript refuses', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  for (const topic of [INVALIDATIONS_TOPIC, '__molinillo:', 'x'.repeat(2049), `${'😀'.repeat(1024)}x`]) {
    const { message } = t.throws(() => checkTopic(topic));
    await t.throwsAsync(sql.query(`select ${schema}.publish($1, '1')`, [topic]), { message });
  }
  await t.throwsAsync(sql.query(`select ${schema}.publish(null, '1')`), { message: /must be a string/ });
  await t.throwsAsync(sql.query(`select ${schema}.publish('a', to_jsonb(repeat('x', 17000000)))`), {
    message: /at most 16 MiB/,
  });

  const listener = await openNode().listen(INVALIDATIONS_TOPIC);
  const invalidate = (keys: unknown[]) =>
    sql.query(`select ${schema}.invalidate(variadic $1::text[])`, [keys]);
  await t.throwsAsync(invalidate(['a', null]), { message: 'A key must be a string, not null.' });
  await t.throwsAsync(invalidate(['']), { message: 'A key must not be empty.' });
  await t.throwsAsync(invalidate(range(0, 10_000)), { message: /at most 10000 keys, not 10001/ });
  await invalidate([]);
  await sql.query(`select ${schema}.invalidate('Issue:1', 'Board')`);
  t.deepEqual(await listener.heard(1), [{ version: 1, keys: ['Issue:1', 'Board'] }]);
});

postgresTest.serial(
  'a full pool does not hold the broker up, and the first transaction finds the schema',
  async (t) => {
    const pool = new pg.Pool({ connectionString: server().url, max: 1 });
    const transaction = await pool.connect();
    const pubsub = createPubSub({ broker: postgresBroker(pool), history: true });
    const source = pubsub.subscribe('a');
    await transaction.query('begin');
    await pubsub.publish('a', 'inside', { transaction });
    await pubsub.publish('a', 'outside');
    await transaction.query('commit');
    transaction.release();
    t.deepEqual([(await source.next()).value, (await source.next()).value], ['outside', 'inside']);

    await pubsub.close();
    await t.throwsAsync(silence(pubsub).publish('a', 1, { transaction: pool }), { message: /closed/ });
    t.is((await pool.query('select 1')).rowCount, 1);
    await pool.end();
  },
);

postgresTest.serial('what is no transaction is a TypeError', async (t) => {
  const pubsub = silence((await createRig(t, server())).createPubSub());
  for (const transaction of [null, {}, { query: {} }, 'begin']) {
    await t.throwsAsync(pubsub.publish('a', 1, { transaction } as never), {
      instanceOf: TypeError,
      message: /query\(text, values\)/,
    });
  }
});

test('another broker rejects a transaction, and publishes nothing', async (t) => {
  const pubsub = silence(createPubSub());
  const source = pubsub.subscribe('a');
  const options = { transaction: async () => t.fail() };
  const expected = { instanceOf: TypeError, message: /postgresBroker/ };
  await t.throwsAsync(pubsub.publish('a', 1, options), expected);
  await t.throwsAsync(pubsub.invalidate([], options), expected);
  await pubsub.publish('a', 2, { transaction: undefined });
  t.is((await source.next()).value, 2);
  await pubsub.close();
});

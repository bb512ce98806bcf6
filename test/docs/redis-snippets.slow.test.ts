import { createPubSub } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { startCluster } from '../support/redis-cluster.js';
import { startSentinels } from '../support/redis-sentinel.js';
import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { makeServer, run, snippet } from './snippets.js';

/** Puts the test's own servers in place of the addresses that the manual shows. None of those may be left. */
function withAddresses(code, shown, own) {
  if (!shown.test(code)) throw new Error(`The manual's block no longer has ${shown}.`);
  return code.replace(shown, own);
}

async function carriesAnEvent(t, pubsub) {
  t.teardown(() => pubsub.close());
  await until(() =>
    pubsub.publish('ready', null).then(
      () => true,
      () => false,
    ),
  );
  const messages = pubsub.subscribe('messages');
  await messages.ready;
  const message = { toObject: () => ({ id: '1' }) };
  await run(snippet('redis', 'toObject'), { pubsub, message });
  t.deepEqual((await messages.next()).value, { messageAdded: { id: '1' } });
}

redisTest.serial('the setup for one Redis carries an event', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const code = withAddresses(snippet('redis', "prefix: 'chat'"), /'redis:.*?'/, 'url');
  await carriesAnEvent(t, await run(code, { url: redis.url }, 'pubsub'));
});

redisTest.serial('the setup for Sentinels carries an event', async (t) => {
  const { options, stop } = await startSentinels();
  t.teardown(stop);
  const code = withAddresses(snippet('redis', 'const sentinels'), /^const sentinels = .*/m, '');
  await carriesAnEvent(
    t,
    createPubSub({ broker: await run(code, { sentinels: options.sentinels }, 'broker') }),
  );
});

redisTest.serial('the setup for a cluster carries an event', async (t) => {
  const { nodes, stop } = await startCluster();
  t.teardown(stop);
  const code = withAddresses(snippet('redis', 'new Cluster'), /\[\{ host.*\}\]/, 'nodes');
  await carriesAnEvent(
    t,
    createPubSub({ broker: await run(code, { nodes, process: { env: {} } }, 'broker') }),
  );
});

redisTest.serial('the setup for several processes carries an event', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const code = withAddresses(
    snippet('deployment', 'reusePort: true'),
    /port: 4000, reusePort: true/,
    'port: 0',
  );
  const scope = {
    typeDefs: 'type Query { hello: String }',
    resolvers: {},
    createPubSub,
    redisBroker,
    createServer: (options) => makeServer(t, options),
    process: { env: { REDIS_URL: redis.url } },
  };
  await carriesAnEvent(t, await run(code, scope, 'pubsub'));
});

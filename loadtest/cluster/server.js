import cluster from 'node:cluster';
import { once } from 'node:events';
import { clusterBroker, runCluster } from '../../dist/lib/cluster/index.js';
import { createPubSub, createServer } from '../../dist/lib/index.js';
import { countPrimes } from './primes.js';

const [engine, workers] = process.argv.slice(2);

async function start() {
  const server = createServer({
    engine,
    typeDefs: 'type Query { primes(below: Int!): Int!, worker: Int! }',
    resolvers: { Query: { primes: (_, { below }) => countPrimes(below), worker: () => process.pid } },
    logger: { warn() {}, error: console.error },
    pubsub: createPubSub({ broker: clusterBroker(), history: true }),
  });
  process.send((await server.listen({ port: 0 })).url);
  return server;
}

const firstMessage = once(cluster, 'message');
await runCluster(start, { workers: Number(workers) });
if (cluster.isPrimary) {
  const [, url] = await firstMessage;
  process.send(url);
}

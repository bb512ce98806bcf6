// A server for exit.test.ts. It never calls process.exit, so whatever close() leaves behind keeps it alive.
import { once } from 'node:events';
import { createPubSub, createServer } from '../../lib/index.js';

const pubsub = createPubSub({ history: true });
const server = createServer({
  typeDefs: 'type Query { hello: Int } type Mutation { slow: Boolean } type Subscription { events: Int }',
  resolvers: {
    Mutation: { slow: () => (console.log('mutating'), once(process, 'SIGUSR2').then(() => true)) },
    Subscription: { events: { subscribe: () => pubsub.subscribe('t') } },
  },
  authenticate: (id) => ({ id, roles: [], claims: {}, expiresAt: Date.now() + 3_600_000 }),
  limits: { executionTimeout: 3_600_000, connectionInitTimeout: 3_600_000 },
  pubsub,
  engine: process.argv[3],
});
await pubsub.publish('t', { events: 0 });
process.once('SIGTERM', () => void server.close({ timeout: Number(process.argv[2]) }));
console.log((await server.listen({ port: 0 })).url);

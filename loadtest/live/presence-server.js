import { createPubSub, createServer } from '../../dist/lib/index.js';
import { redisBroker } from '../../dist/lib/redis/index.js';

export async function start({ redisUrl, nodeTimeout }) {
  const counts = { executions: 0, messages: 0 };
  const broker = redisBroker(redisUrl);
  const publish = broker.publish.bind(broker);
  broker.publish = (topic, event) => {
    counts.messages++;
    return publish(topic, event);
  };
  const pubsub = createPubSub({ broker, presence: { nodeTimeout } });
  const server = createServer({
    typeDefs: `
      type Member { key: ID!, name: String! }
      type Query { ok: Boolean }
      type Subscription { here(room: ID!): [Member!]! @shared }`,
    resolvers: {
      Member: { name: ({ state }) => state.name },
      Subscription: {
        here: {
          subscribe: (_, { room }, { user }) =>
            pubsub.presence(room, { key: user.id, state: { name: `User ${user.id}` } }),
          resolve(members) {
            counts.executions++;
            return members;
          },
        },
      },
    },
    authenticate: (token) => ({ id: token, roles: [], claims: {} }),
    pubsub,
    logger: { warn() {}, error: console.error },
  });
  // The call also waits for the broker to connect.
  await pubsub.members('start');
  const { port } = await server.listen({ port: 0 });
  return { port, counts: () => counts };
}

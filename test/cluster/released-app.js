/** One program for whichever release it is handed. A token is a user's id. */
export function createApp({ createPubSub, createServer, redisBroker }, redisUrl) {
  const pubsub = createPubSub({ broker: redisBroker(redisUrl), history: true });
  const server = createServer({
    typeDefs: `
      type Query { ok: Boolean }
      type Mutation { publish(n: Int!): Boolean, disconnect(user: ID!): Boolean }
      type Subscription { n: Int! }`,
    resolvers: {
      Mutation: {
        publish: (_, { n }) => pubsub.publish('room:1', { n }),
        disconnect: (_, { user }) => server.disconnectUser(user),
      },
      Subscription: { n: { subscribe: () => pubsub.subscribe('room:1') } },
    },
    authenticate: (id) => ({ id, roles: [], claims: {} }),
    logger: { warn() {}, error: console.error },
    pubsub,
  });
  return server;
}

import { createPubSub, createServer, jwt } from '../../dist/lib/index.js';

const typeDefs = `
  type Event { sequence: Int!, padding: String, viewer: ID }
  type Query { me: ID @authorize }
  type Subscription {
    shared(topic: ID!): Event! @shared @authorize
    own(topic: ID!): Event! @authorize
  }`;

const FLOOD_PADDING = 'x'.repeat(64 * 1024);

/** `fault` breaks the server on purpose, to show that the soak notices. */
export async function start({ secret, engine, fault }) {
  const pubsub = createPubSub();
  const field = { subscribe: (_, { topic }) => pubsub.subscribe(topic), resolve: (event) => event };
  const leaked = [];
  let errorsLogged = 0;
  const server = createServer({
    engine,
    typeDefs,
    resolvers: {
      Query: { me: (_, __, { user }) => user.id },
      Event: { viewer: (_, __, { user }) => user.id },
      Subscription: { shared: field, own: field },
    },
    authenticate: jwt({ secret }),
    socketInterceptors: fault === 'leak' ? [{ onClose: () => void leaked.push(Array(4096).fill(0)) }] : [],
    logger: { warn() {}, error: (...details) => errorsLogged++ < 10 && console.error(...details) },
    pubsub,
  });
  const { port } = await server.listen({ port: 0 });
  const heads = {};

  return {
    port,
    async publish(topics) {
      for (const topic of topics) {
        const sequence = (heads[topic] = (heads[topic] ?? 0) + 1);
        if (fault === 'gap' && sequence === 3) continue;
        await pubsub.publish(topic, { sequence, padding: topic === 'flood' ? FLOOD_PADDING : null });
      }
    },
    heads: () => heads,
    stats: () => ({ ...server.stats(), errorsLogged }),
  };
}

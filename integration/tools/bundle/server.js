import { GraphQLError } from 'graphql';
import { createPubSub, createServer } from 'molinillo';

const pubsub = createPubSub();
const server = createServer({
  typeDefs: 'type Query { engine: String, refused: Int } type Subscription { said: String }',
  resolvers: {
    Query: { engine: () => server.engine, refused: () => new GraphQLError('No.') },
    Subscription: { said: { subscribe: () => pubsub.live('said'), resolve: () => 'Hola' } },
  },
  pubsub,
  ide: true,
});
server.listen({ port: 0 }).then(({ url }) => console.log(url));

// The GraphQL side of the examples that live beside another framework.
import { createPubSub } from 'molinillo';

const pubsub = createPubSub();
let count = 0;

export const currentCount = () => count;

/** Options for `createServer`. */
export const counter = {
  typeDefs: /* GraphQL */ `
    type Query {
      count: Int!
    }
    type Mutation {
      increment: Int!
    }
    type Subscription {
      count: Int! @shared
    }
  `,
  resolvers: {
    Query: { count: currentCount },
    Mutation: {
      async increment() {
        const event = { count: ++count };
        await pubsub.publish('count', event);
        return event.count;
      },
    },
    Subscription: { count: { subscribe: () => pubsub.subscribe('count') } },
  },
  pubsub,
};

export function printUsage(url) {
  console.log(`Molinillo is serving ${url} (HTTP, sockets and GraphiQL).

Run a mutation, then read its effect from the framework's own route:

  curl ${url} -H 'Content-Type: application/json' -d '{"query":"mutation { increment }"}'
  curl ${new URL('/count', url)}
`);
}

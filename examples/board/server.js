// A board that every tab shows alike: one live query, executed once for all who watch it.
import { randomUUID } from 'node:crypto';
import { GraphQLError } from 'graphql';
import { createPubSub, createServer } from 'molinillo';
import { servePage } from '../common/serve-page.js';

const MAX_CARDS = 100;
const MAX_TITLE_LENGTH = 120;

/** Stands in for your database. */
const cards = new Map();
// No history is needed: a client that reconnects is sent the board as it is then.
const pubsub = createPubSub();

const typeDefs = /* GraphQL */ `
  enum Stage {
    TODO
    DOING
    DONE
  }
  type Card {
    id: ID!
    title: String!
    stage: Stage!
  }
  type Query {
    cards: [Card!]!
  }
  type Mutation {
    add(title: String!): Card!
    move(id: ID!, to: Stage!): Card!
    remove(id: ID!): Card!
  }
  type Subscription {
    "All the cards: at once, and again whenever they have changed."
    cards: [Card!]! @shared
  }
`;

const resolvers = {
  Query: {
    cards: () => cards.values(),
  },
  Mutation: {
    add(_, { title }) {
      if (title.trim() === '' || title.length > MAX_TITLE_LENGTH)
        refuse(`A title has 1 to ${MAX_TITLE_LENGTH} characters.`);
      if (cards.size >= MAX_CARDS) refuse(`The board is full at ${MAX_CARDS} cards. Remove one first.`);
      return announce(put(title.trim(), 'TODO'));
    },
    move: (_, { id, to }) => announce(put(take(id).title, to, id)),
    remove: (_, { id }) => announce(take(id)),
  },
  Subscription: {
    cards: {
      subscribe: () => pubsub.live('cards', { throttle: 50 }),
      resolve: () => cards.values(),
    },
  },
};

function put(title, stage, id = randomUUID()) {
  return cards.set(id, { id, title, stage }).get(id);
}

function take(id) {
  const card = cards.get(id) ?? refuse('That card is no longer on the board.');
  cards.delete(id);
  return card;
}

/** Write first, then publish. The event only says that something changed: `resolve` reads what. */
async function announce(card) {
  await pubsub.publish('cards', card.id);
  return card;
}

function refuse(message) {
  throw new GraphQLError(message, { extensions: { code: 'BAD_USER_INPUT' } });
}

put('Open this page in a second tab', 'TODO');
put('Go offline here, and move a card there', 'TODO');
put('Try the board', 'DOING');
put('Start the server', 'DONE');

const server = createServer({ typeDefs, resolvers, pubsub, fallback: await servePage(import.meta.url) });

const { url } = await server.listen({ port: Number(process.env.PORT ?? 4000) });
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => server.close());

console.log(`Molinillo is serving ${url} (HTTP, sockets and GraphiQL).

Open the board at ${new URL(url).origin}/ in two tabs. Then add a card from here:

  curl ${url} \\
    -H 'Content-Type: application/json' \\
    -d '{"query":"mutation { add(title: \\"Added by curl\\") { title stage } }"}'
`);

// A chat room: tokens, a role check, a shared subscription that clients can resume, and presence.
import { randomBytes } from 'node:crypto';
import { GraphQLError } from 'graphql';
import { ConnectionStatus, createPubSub, createServer, jwt } from 'molinillo';
import { servePage } from '../common/serve-page.js';
import { demoToken } from './routes.js';

const MAX_TEXT_LENGTH = 500;

const secret = process.env.JWT_SECRET ?? randomBytes(32).toString('hex');
const authenticate = jwt({ secret });
// With history, a client that reconnects is sent what it missed.
const pubsub = createPubSub({ history: { size: 1000, ttl: 10 * 60_000 } });

const typeDefs = /* GraphQL */ `
  type Message {
    author: String!
    text: String!
    sentAt: String!
  }
  type Person {
    name: String!
    typing: Boolean!
  }
  type Query {
    "How to get the token that every other field needs."
    howToSignIn: [String!]!
    me: String @authorize
  }
  type Mutation {
    say(text: String!): Message! @authorize(roles: ["member"])
    typing(on: Boolean!): Boolean! @authorize(roles: ["member"])
  }
  type Subscription {
    "Each subscriber is checked alone. Each message is executed once for all of them."
    said: Message! @authorize @shared
    "Who is in the room. The subscriber is one of them."
    here: [Person!]! @authorize @shared
  }
`;

const resolvers = {
  Person: {
    name: (member) => member.key,
    // A member with no subscription has just left, and is kept for a few seconds in case of a reload.
    typing: (member) => member.count > 0 && member.state.typing,
  },
  Query: {
    howToSignIn: () => [
      `1. Open ${origin}/demo/token?name=ada and copy the token.`,
      '2. In GraphiQL, under Headers, add the header Authorization with the value: Bearer <token>',
      '3. Run { me }',
    ],
    me: (_, __, { user }) => user.id,
  },
  Mutation: {
    async say(_, { text }, { user }) {
      if (text.trim() === '' || text.length > MAX_TEXT_LENGTH) {
        throw new GraphQLError(`A message has 1 to ${MAX_TEXT_LENGTH} characters.`, {
          extensions: { code: 'BAD_USER_INPUT' },
        });
      }
      const message = { author: user.id, text, sentAt: new Date().toISOString() };
      await pubsub.publish('chat', { said: message });
      return message;
    },
    typing: (_, { on }, { user }) => pubsub.setPresence('chat', user.id, { typing: on }),
  },
  Subscription: {
    said: { subscribe: () => pubsub.subscribe('chat') },
    here: {
      subscribe: (_, __, { user }) => pubsub.presence('chat', { key: user.id, state: { typing: false } }),
      resolve: (members) => members,
    },
  },
};

/** Closes a socket with 4403 unless its connection_init holds a good token. */
const requireToken = {
  async onConnect(session, { accessToken }) {
    // A token under `authorization`, `token` or `authToken` has already set the user. Any other key is ours to read.
    if (accessToken) session.setUser(await authenticate(accessToken).catch(() => null));
    if (!session.user) return ConnectionStatus.reject('Send a valid token in connection_init.');
    return ConnectionStatus.accept({ name: session.user.id });
  },
};

const page = await servePage(import.meta.url);
const server = createServer({
  typeDefs,
  resolvers,
  authenticate,
  pubsub,
  socketInterceptors: [requireToken],
  fallback(request) {
    const { pathname, searchParams } = new URL(request.url);
    return pathname === '/demo/token' ? demoToken(searchParams, secret) : page(request);
  },
});

const { url } = await server.listen({ port: Number(process.env.PORT ?? 4000) });
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => server.close());

const { origin } = new URL(url);
console.log(`Molinillo is serving ${url} (HTTP, sockets and GraphiQL).

Open the chat at ${origin}/ and sign in. Then say something from here:

  curl ${url} \\
    -H "Authorization: Bearer $(curl -s '${origin}/demo/token?name=terminal')" \\
    -H 'Content-Type: application/json' \\
    -d '{"query":"mutation { say(text: \\"Hello from curl\\") { author text } }"}'
`);

// A chat room: tokens, a role check, and one shared subscription that clients can resume.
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
  type Query {
    me: String @authorize
  }
  type Mutation {
    say(text: String!): Message! @authorize(roles: ["member"])
  }
  type Subscription {
    "Each subscriber is checked alone. Each message is executed once for all of them."
    said: Message! @authorize @shared
  }
`;

const resolvers = {
  Query: {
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
  },
  Subscription: {
    said: { subscribe: () => pubsub.subscribe('chat') },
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

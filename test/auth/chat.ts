import { createPubSub } from '../../lib/index.js';
import { gate, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { authenticate, brief, tokenOf } from './transports.js';

const typeDefs = `
  type Message { text: String, viewer: String, secret: String @authorize(roles: ["admin"]) }
  type Query { me: String, roles: [String], secret: String @authorize(roles: ["admin"]), slow: String }
  type Mutation { slow: String, signOut: Boolean }
  type Subscription {
    said: Message
    members: Message @authorize(roles: ["member"])
    early: Message @authorize(roles: ["member"], apply: VALIDATION)
    asked(room: ID): Message @authorize(policy: "Asked")
    team: Message
    foreign: Message
  }`;

export const userOf = (id, roles = [], more = {}) => ({ id, roles, claims: {}, ...more });
export const tokenFor = (...args) => tokenOf(userOf(...args));

/** A server whose subscriptions all hear `say`. `opened` lists their sources, and `slow` holds the slow fields. */
export async function chat(t, options = {}) {
  const pubsub = createPubSub();
  const slow = gate();
  const opened = [];
  const field = (source = () => pubsub.subscribe('chat')) => ({
    subscribe: (_, args, { user }, { fieldName }) => (opened.push(fieldName), source(user)),
    resolve: (text, args, { user }) => ({ text, viewer: user?.id, secret: 'secret' }),
  });
  const served = await serve(t, {
    legacyProtocol: true,
    typeDefs,
    resolvers: {
      Query: {
        me: (_, args, { user }) => user?.id,
        roles: (_, args, { user }) => user?.roles,
        secret: () => 'secret',
        slow: slow.wait,
      },
      Mutation: { slow: slow.wait, signOut: (_, args, { session }) => (session.setUser(null), true) },
      Subscription: {
        said: field(),
        members: field(),
        early: field(),
        asked: field(),
        team: field((user) => pubsub.subscribe(user.claims.team)),
        foreign: field(async function* () {
          yield* pubsub.subscribe('chat');
        }),
      },
    },
    authenticate,
    batching: true,
    pubsub,
    ...options,
    policies: { Asked: () => true, ...options.policies },
  });
  const live = (count = 1) => until(() => served.server.stats().subscriptions === count);
  return {
    ...served,
    pubsub,
    slow,
    opened,
    live,
    say: (text) => pubsub.publish('chat', text),
    /** A socket with a live subscription whose id is "s". */
    async listen(token, query = 'subscription { said { text } }') {
      const before = served.server.stats().subscriptions;
      const socket = await connect(t, served.wsUrl, { token });
      socket.subscribe('s', query);
      await live(before + 1);
      return socket;
    },
  };
}

/** The next message of a socket, as a result in brief. */
export async function heard(socket) {
  const { type, payload } = await socket.next();
  return brief(type === 'error' ? { errors: payload } : payload);
}

/** Sends a new token, and gives the payload of the next message, which should be its pong. */
export async function refresh(socket, token) {
  socket.send({ type: 'ping', payload: { token } });
  return (await socket.next()).payload;
}

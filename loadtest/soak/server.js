import { createPubSub, createServer, jwt } from '../../dist/lib/index.js';
import { BOARDS, issuesAt } from './boards.js';

const typeDefs = `
  type Event { sequence: Int!, padding: String, viewer: ID }
  type Issue { id: ID!, title: String!, viewer: ID! @perViewer }
  type Board { id: ID!, version: Int!, issues: [Issue!]! }
  type State { version: Int! }
  type Member { key: ID!, count: Int!, state: State! }
  type Query {
    me: ID @authorize
    board(id: ID!): Board! @shared @authorize(apply: ADMISSION)
    ownBoard(id: ID!): Board! @authorize
  }
  type Subscription {
    shared(topic: ID!): Event! @shared @authorize
    own(topic: ID!): Event! @authorize
    here(board: ID!): [Member!]! @shared @authorize
  }`;

const FLOOD_PADDING = 'x'.repeat(64 * 1024);

/** `fault` breaks the server on purpose, to show that the soak notices. */
export async function start({ secret, engine, fault }) {
  const pubsub = createPubSub({ presence: { grace: 1000 } });
  const field = { subscribe: (_, { topic }) => pubsub.subscribe(topic), resolve: (event) => event };
  const versions = Object.fromEntries(BOARDS.map((id) => [id, 0]));
  const board = (_, { id }) => ({ id, version: versions[id], issues: issuesAt(id, versions[id]) });
  const viewer = (_, __, { user }) => user.id;
  const here = {
    subscribe: (_, { board }, { user }) => pubsub.presence(board, { key: user.id, state: { version: 0 } }),
    resolve: (members) => members,
  };
  const leaked = [];
  let errorsLogged = 0;
  const server = createServer({
    engine,
    typeDefs,
    resolvers: {
      Query: { me: viewer, board, ownBoard: board },
      Event: { viewer },
      Issue: { viewer },
      Subscription: { shared: field, own: field, here },
    },
    authenticate: jwt({ secret }),
    socketInterceptors: fault === 'leak' ? [{ onClose: () => void leaked.push(Array(4096).fill(0)) }] : [],
    logger: { warn() {}, error: (...details) => errorsLogged++ < 10 && console.error(...details) },
    live: true,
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
    /** Gives each board a new version, and one of its members a new state. */
    async edit(ids) {
      for (const id of ids) {
        const version = ++versions[id];
        if (fault !== 'stale') await pubsub.invalidate(`Board:${id}`);
        const members = await pubsub.members(id);
        if (members.length > 0)
          await pubsub.setPresence(id, members[version % members.length].key, { version });
      }
    },
    heads: () => heads,
    /** What every view must end on. */
    async truth() {
      const members = {};
      for (const id of BOARDS)
        members[id] = (await pubsub.members(id)).map(({ key, count, state }) => ({ key, count, state }));
      return { versions, members };
    },
    stats: () => ({ ...server.stats(), errorsLogged }),
  };
}

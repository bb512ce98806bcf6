import { GraphQLError } from 'graphql';
import { createPubSub } from '../../lib/index.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';

const typeDefs = `
  scalar Upload
  input Range { from: Int! }
  type Note { id: ID!, text: String, mine: String @perViewer, salary: Int @authorize(roles: ["admin"]) }
  type Query {
    note: Note @shared
    secret: String @shared
    echo(text: String, range: Range): String
    me: String
    slow: String
    broken: String
    refused: String
    adminOnly: String @shared @authorize(roles: ["admin"])
    early: String @authorize(roles: ["admin"], apply: VALIDATION)
    admitted: String @shared @authorize(roles: ["admin"], apply: ADMISSION)
  }
  type Mutation { write(file: Upload): Int }
  type Subscription {
    said(room: String = "a"): String @shared
    tagged: String @shared
    note: Note @shared
    counted(to: Int!, fails: Boolean): Int
    adminOnly: String @authorize(roles: ["admin"])
  }`;

export const denied = () => new GraphQLError('Not for you.', { extensions: { code: 'FORBIDDEN' } });

/** A token is a user's id and roles, as in `ann:admin`. `calls` names each resolver that has run. */
export async function start(t, plugins, { slow = () => 'slow', ...options } = {}) {
  const pubsub = createPubSub({ history: true });
  const calls = [];
  const db = { text: 'first', writes: 0 };
  const counting =
    (name, resolve) =>
    (...args) => {
      calls.push(name);
      return resolve(...args);
    };
  const note = counting('note', () => ({ id: 1, text: db.text, salary: 9 }));
  const served = await serve(t, {
    typeDefs,
    resolvers: {
      Query: {
        note,
        secret: counting('secret', () => 'the secret'),
        echo: (root, { text, range }) => root?.prefix ?? text ?? String(range.from++),
        me: (_, __, context) => context.nickname ?? context.user?.id,
        slow: (_, __, context) => slow(context),
        broken() {
          throw new Error('The password is hunter2.');
        },
        refused() {
          throw denied();
        },
        adminOnly: () => 'for admins',
        early: () => 'for admins',
        admitted: () => 'for admins',
      },
      Note: { mine: (_, __, { user }) => user.id },
      Mutation: { write: counting('write', () => ++db.writes) },
      Subscription: {
        said: {
          subscribe: counting('subscribe', (_, { room }) => pubsub.subscribe(`room:${room}`)),
          resolve: counting('said', (event) => event),
        },
        tagged: { subscribe: () => pubsub.subscribe('room:a'), resolve: (_, __, { nickname }) => nickname },
        note: { subscribe: () => pubsub.live(), resolve: note },
        counted: {
          async *subscribe(_, { to, fails }) {
            for (let counted = 1; counted <= to; counted++) yield { counted };
            if (fails) throw new Error('The source broke.');
          },
        },
        adminOnly: { subscribe: counting('subscribe', () => pubsub.subscribe('room:a')) },
      },
    },
    authenticate: (token) => ({ id: token.split(':')[0], roles: token.split(':').slice(1), claims: {} }),
    pubsub,
    live: { throttle: 0 },
    plugins,
    ...options,
  });

  return {
    ...served,
    pubsub,
    calls,
    db,
    ask: (query, token = 'ann', rest = {}) =>
      served.server.execute({ query, headers: { authorization: `Bearer ${token}` }, ...rest }),
    /** A socket with one operation. */
    async open(query, token = 'ann', rest = {}) {
      const socket = await connect(t, served.wsUrl, { token });
      socket.subscribe('1', { query, ...rest });
      return Object.assign(socket, { data: async () => (await socket.next()).payload.data });
    },
    async edit(text) {
      db.text = text;
      await pubsub.invalidate('Note:1');
    },
  };
}

/** A plugin that runs `hook` for both kinds of operation. */
export const always = (hook) => ({ execute: hook, subscribe: hook });

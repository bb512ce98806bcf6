const typeDefs = `
  scalar Any
  type Member { key: ID!, state: Any, count: Int!, since: Float!, isMe: Boolean! @perViewer }
  type Query { ok: Boolean }
  type Mutation { set(room: ID = 1, state: Any): Boolean }
  type Subscription {
    here(room: ID = 1, state: Any, watch: Boolean): [Member!]! @shared
    guarded(room: ID = 1): [Member!]! @shared @authorize(policy: "member", apply: ADMISSION)
    asked(room: ID = 1): [Member!]! @shared @authorize(policy: "member")
    custom: [Member!]!
  }`;

/** Rooms with presence. A token is a user's id and roles, as in `ann:admin`. */
export function application(
  pubsub,
  { isMember = () => true, custom = undefined, keyOf = (user) => user.id } = {},
) {
  const counts = { executions: 0, policies: 0 };
  const field = {
    subscribe: (_, { room, state, watch }, { user }) =>
      pubsub.presence(
        `room:${room}`,
        watch ? {} : { key: keyOf(user), state: state ?? { roles: user.roles } },
      ),
    resolve: (members) => (counts.executions++, members),
  };
  const options = {
    typeDefs,
    resolvers: {
      Member: { isMe: ({ key }, _, { user }) => key === user.id },
      Mutation: { set: (_, { room, state }, { user }) => pubsub.setPresence(`room:${room}`, user.id, state) },
      Subscription: {
        here: field,
        guarded: field,
        asked: field,
        custom: { subscribe: (_, __, context) => custom(pubsub, context), resolve: (members) => members },
      },
    },
    authenticate: (token) => ({ id: token.split(':')[0], roles: token.split(':').slice(1), claims: {} }),
    policies: {
      member({ user, context }) {
        counts.policies++;
        context.dependsOn?.(`Access:${user.id}`);
        return isMember(user);
      },
    },
    pubsub,
  };
  return { options, counts };
}

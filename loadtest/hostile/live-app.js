// Live fields whose results change in the ways that cost a patch the most.

const typeDefs = `
  type Row { id: ID, version: Int, text: String, mine: Int @perViewer, inner: Row }
  extend type Query {
    version: Int
    shuffled(first: Int!): [Row] @shared @cost(multipliers: ["first"])
    replaced(first: Int!): [Row] @shared @cost(multipliers: ["first"])
    digits(first: Int!): [Int] @cost(multipliers: ["first"])
  }`;

const TEXT = 'Longer than an operation on it, so that a patch is worth making. '.repeat(2);

export function defineLiveApp(pubsub) {
  let version = 0;
  const rows = (count, idAt) => Array.from({ length: count }, (_, index) => ({ id: idAt(index) }));
  const scatter = (index, count) => (index * (version % 2 === 0 ? 1 : 7919) + version) % count;
  return {
    typeDefs,
    resolvers: {
      Query: {
        version: () => version,
        shuffled: (_, { first }) => rows(first, (index) => scatter(index, first)),
        replaced: (_, { first }) => rows(first, (index) => version * first + index),
        digits: (_, { first }) => Array.from({ length: first }, (_, index) => scatter(index, first) % 7),
      },
      Row: { version: () => version, text: () => TEXT, mine: () => version, inner: (row) => row },
    },
    change() {
      version++;
      return pubsub.invalidate(['Query.version', 'Query.shuffled', 'Query.replaced', 'Query.digits']);
    },
  };
}

// A schema of the size and shapes that make graphql-js slow: many types, a popular interface, a wide input type.

export const times = (count, make, separator = ' ') =>
  Array.from({ length: count }, (_, index) => make(index)).join(separator);

const about = `"${'What this is for. '.repeat(6)}"`;

const typeDefsWith = (entities) => `
  scalar JSON
  enum Color { ${times(50, (i) => `COLOR_NUMBER_${i}`)} }
  input Filter { and: [Filter!], color: Color, json: JSON, ${times(37, (i) => `field${i}: Int`)} }
  input Required { json: JSON, ${times(30, (i) => `field${i}: Int!`)} }
  interface Node { id: ID, next: Node, list(ids: [Int]): Int @cost(multipliers: ["ids"]) }
  ${times(100, (i) => `type Node${i} implements Node { id: ID, next: Node, list(ids: [Int]): Int }`)}
  ${times(entities, (i) => `type GeneratedEntity${i} { ${times(10, (j) => `${about} field${j}(first: Int = 10): Query`)} }`)}
  type Item { id: ID, take(filter: Filter, ints: [Int]): Int }
  type Query {
    a: Int
    b: Int
    self: Query
    node: Node
    later: Int
    fail: Int
    echo(text: String): String
    need(int: Int, ints: [Int!], one: Int! = 1): Int
    take(filter: Filter, ints: [Int], color: Color, json: JSON, required: Required): Int
    items(first: Int! = 100): [Item] @cost(multipliers: ["first"])
  }
  type Subscription { tick: Int }`;

const node = { __typename: 'Node0', id: 1, next: () => node };

const resolvers = {
  Query: {
    a: () => 1,
    self: () => ({}),
    node: () => node,
    later: async () => 1,
    fail() {
      throw new Error('Failed');
    },
    echo: (_, { text }) => text,
    take: () => 1,
    items: (_, { first }) => Array.from({ length: first }, (_, id) => ({ id })),
  },
};

/** Server options. `entities` is the number of types that only make the schema large. */
export function defineApp({ entities }) {
  return {
    typeDefs: typeDefsWith(entities),
    resolvers,
    introspection: true,
    logger: { warn() {}, error() {} },
  };
}

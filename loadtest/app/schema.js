import { makeExecutableSchema } from '@graphql-tools/schema';
import DataLoader from 'dataloader';
import { articles, authors, customers, orders, products } from './data.js';

export const ROLE = 'member';

// Molinillo declares its own directives. The peers only have to parse them.
const DIRECTIVES = `
  directive @shared on FIELD_DEFINITION
  directive @authorize(roles: [String!]) on FIELD_DEFINITION`;

const TYPES = `
  type Author { id: ID!, name: String!, verified: Boolean! }
  type Review { id: ID!, stars: Int!, body: String!, helpful: Boolean! }
  type Product {
    id: ID!, name: String!, description: String, price: Float!, stock: Int!, available: Boolean!
    tags: [String!]!, reviews: [Review!]!, maker: Author!
  }
  enum Status { OPEN, PAID, SHIPPED, DELIVERED }
  type Address { city: String!, latitude: Float!, longitude: Float! }
  type Customer { id: ID!, name: String!, email: String, rating: Float }
  type Order {
    id: ID!, status: Status!, note: String, placedAt: String!, total: Float!, units: Int!, gift: Boolean!
    address: Address!, customer: Customer
  }
  enum Script { ASCII, UNICODE }
  type Article { id: ID!, body: String! }
  type Message { id: ID!, sequence: Int!, text: String!, sentAt: String!, author: Author! }
  type Query {
    product(id: ID!): Product
    products(first: Int!): [Product!]!
    orders(first: Int!): [Order!]!
    articles(script: Script!): [Article!]!
  }
  type Subscription {
    shared(room: ID!): Message! @shared
    unshared(room: ID!): Message!
    awaited(room: ID!): Message!
  }`;

const GUARDED = `extend type Subscription { guarded(room: ID!): Message! @shared @authorize(roles: ["${ROLE}"]) }`;

export const loaderContext = () => ({ authors: new DataLoader(async (ids) => ids.map((id) => authors[id])) });

const RESOLVER_ON_EVERY_FIELD = {
  Order: {
    id: (order) => order.id,
    status: (order) => order.status,
    note: (order) => order.note,
    placedAt: (order) => order.placedAt,
    total: (order) => order.cents / 100,
    units: (order) => order.units,
    gift: (order) => order.gift,
    address: (order) => order.address,
    customer: async (order) => customers[order.customerId],
  },
  Address: {
    city: (address) => address.city,
    latitude: (address) => address.latitude,
    longitude: (address) => address.longitude,
  },
  Customer: {
    id: (customer) => customer.id,
    name: (customer) => customer.name,
    email: (customer) => customer.email,
    rating: (customer) => customer.rating,
  },
};

/**
 * The schema and resolvers of every server. `listen(room, context)` opens the server's own pub/sub;
 * `guarded` adds a field that needs a role.
 */
export function defineApp({ listen, guarded = false } = {}) {
  const subscription = () => ({ subscribe: (_, { room }, context) => listen(room, context) });
  return {
    typeDefs: guarded ? TYPES + GUARDED : TYPES,
    resolvers: {
      Query: {
        product: async (_, { id }) => products[id],
        products: async (_, { first }) => products.slice(0, first),
        orders: async (_, { first }) => orders.slice(0, first),
        articles: async (_, { script }) => articles[script],
      },
      Product: { maker: (product, _, context) => context.authors.load(product.makerId) },
      ...RESOLVER_ON_EVERY_FIELD,
      Subscription: {
        shared: subscription(),
        unshared: subscription(),
        awaited: { ...subscription(), resolve: async (event) => event.awaited },
        ...(guarded && { guarded: subscription() }),
      },
    },
  };
}

export const toPeerSchema = ({ typeDefs, resolvers } = defineApp()) =>
  makeExecutableSchema({ typeDefs: [DIRECTIVES, typeDefs], resolvers });

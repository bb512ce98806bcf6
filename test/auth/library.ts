import { GraphQLError } from 'graphql';
import { jwt } from '../../lib/index.js';
import { secret, sign } from '../support/tokens.js';

const typeDefs = `
  scalar Json
  interface Item { id: ID, price: Int @authorize(roles: ["member"]) }
  type Book implements Item {
    id: ID
    price: Int
    title: String
    authors: [Author!]! @authorize(roles: ["admin"])
    publisher: String @authorize(policy: "Owner")
  }
  type Author { name: String }
  type Vault implements Item @authorize(roles: ["admin"]) {
    id: ID
    price: Int
    note: String @authorize(roles: ["member"])
    label: String @allowAnonymous
    audit: String @authorize(roles: ["auditor"], apply: VALIDATION)
  }
  extend type Vault { code: String }
  union Found = Book | Vault
  type Query {
    book: Book
    vault: Vault
    items: [Item]
    found: [Found]
    secret: String @authorize
    json: Json @authorize
    required: String! @authorize
    either: String @authorize(roles: ["admin", "member"])
    both: String @authorize(roles: ["admin"]) @authorize(roles: ["member"])
    nobody: String @authorize(roles: [])
    roleAndPolicy(id: ID): String @authorize(roles: ["member"], policy: "Self")
    later(id: ID): String @authorize(policy: "SelfLater")
    throws: String @authorize(policy: "Throws")
    truthy: String @authorize(policy: "Truthy")
    draft(missing: Boolean): Book @authorize(policy: "OwnsResult", apply: AFTER_RESOLVER)
    early: String @authorize(policy: "Ann", apply: VALIDATION)
  }
  type Mutation {
    open: String
    wipe: String @authorize(roles: ["admin"])
    purge: String @authorize(roles: ["admin"], apply: VALIDATION)
  }`;

const book = { __typename: 'Book', id: 'b', price: 5, title: 'T', publisher: 'P', owner: 'ann' };
const vault = { __typename: 'Vault', id: 'v', price: 9, note: 'n', label: 'l', code: 'c', audit: 'a' };
const plain =
  'secret json required either both nobody roleAndPolicy later throws truthy early open wipe purge';

/** Server options with every kind of guard. */
export const library = {
  typeDefs,
  rootValue: {
    ...Object.fromEntries(plain.split(' ').map((name) => [name, 'ok'])),
    book: { ...book, authors: async () => [{ name: 'A' }] },
    vault,
    items: [book, vault],
    found: [book, vault],
    async draft({ missing }) {
      if (missing) throw new GraphQLError('No such draft.', { extensions: { code: 'NOT_FOUND' } });
      return book;
    },
  },
  policies: {
    Owner: ({ user, parent }) => user.id === parent.owner,
    OwnsResult: ({ user, result }) => user.id === result.owner,
    Self: ({ user, args }) => user.id === args.id,
    SelfLater: async ({ user, args }) => user.id === args.id,
    Ann: async ({ user }) => user.id === 'ann',
    Truthy: () => 'yes',
    Throws() {
      throw new Error('A broken policy.');
    },
  },
  authenticate: jwt({ secret }),
  batching: true,
};

export const tokens = {
  anonymous: undefined,
  guest: await sign({ sub: 'gus' }),
  member: await sign({ sub: 'ann', roles: ['member'] }),
  admin: await sign({ sub: 'ada', roles: ['admin'] }),
  owner: await sign({ sub: 'oz', roles: ['admin', 'member', 'auditor'] }),
};

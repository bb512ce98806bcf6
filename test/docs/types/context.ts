import DataLoader from 'dataloader';
import {
  type BaseContext,
  createServer,
  type Policy,
  type ServerOptions,
  type SocketSession,
  type User,
} from 'molinillo';
import { fits, typeOf } from './expect.js';

declare const typeDefs: string;
declare const database: { titles(ids: readonly string[]): Promise<string[]> };
type Database = typeof database;

createServer({
  typeDefs,
  resolvers: {
    Query: {
      base(_, __, context) {
        typeOf(context.user).is<User | null>(true);
        typeOf(context.session).is<SocketSession | undefined>(true);
        typeOf(context.services).is<unknown>(true);
        fits<'missing', keyof typeof context>(false);
      },
    },
  },
});

createServer({
  typeDefs,
  context: ({ headers }) => ({ language: headers['accept-language'] ?? 'en' }),
  resolvers: {
    Query: {
      sync(_, __, context) {
        typeOf(context.language).is<string>(true);
        typeOf(context.user).is<User | null>(true);
        fits<'missing', keyof typeof context>(false);
      },
    },
    Subscription: {
      event: {
        subscribe: (_, __, { language }) => typeOf(language).is<string>(true),
        resolve: (_, __, { language }) => typeOf(language).is<string>(true),
      },
    },
  },
  policies: { English: ({ context, user }) => context.language.startsWith('en') && user.roles.length > 0 },
});

createServer({
  typeDefs,
  services: { database },
  context: async ({ services }) => ({ titles: new DataLoader(services.database.titles) }),
  resolvers: {
    Query: {
      async(_, __, { titles, services }) {
        typeOf(titles).is<DataLoader<string, string>>(true);
        typeOf(services.database).is<Database>(true);
      },
    },
  },
});

// TypeScript infers from top to bottom, so a `context` that comes after its users needs its parameter annotated.
createServer({
  typeDefs,
  resolvers: {
    Query: {
      later(_, __, { language, services }) {
        typeOf(language).is<string>(true);
        typeOf(services.database).is<Database>(true);
      },
    },
  },
  policies: { English: ({ context }) => context.language === 'en' },
  context: ({ headers }: BaseContext) => ({ language: headers['accept-language'] ?? 'en' }),
  services: { database },
});

// Options and policies declared apart.
const isEnglish: Policy<BaseContext & { language: string }> = ({ context }) => context.language === 'en';
const isAdult: Policy = ({ user }) => Number(user.claims.age) >= 18;
const options: ServerOptions<{ language: string }, { database: Database }> = {
  typeDefs,
  services: { database },
  context: () => ({ language: 'en' }),
  policies: { isEnglish, isAdult },
};
createServer(options);
const isOnBoard: Policy<BaseContext, User, { board: string }, { owner: number }> = ({ args, parent }) => {
  typeOf(args?.board).is<string | undefined>(true);
  typeOf(parent?.owner).is<number | undefined>(true);
  return true;
};
createServer({ typeDefs, policies: { isOnBoard } });
fits<'typedefs', keyof ServerOptions>(false);
fits<{ policies: { isEnglish: typeof isEnglish } }, ServerOptions>(false);

createServer({
  typeDefs: '',
  authenticate: (token: string) => ({ id: token, roles: [], claims: {}, tenant: 1 }),
  context: () => ({ session: { cart: ['a'] } }),
  resolvers: {
    Query: {
      a: (_, __, { user, session, http }) => [
        user?.tenant.toFixed(),
        user?.claims.any,
        user?.expiresAt,
        session.cart,
        http?.url,
      ],
    },
  },
  policies: { Own: ({ user }) => user.tenant > 0 },
  formatError: (formatted, _, { context }) => ({ ...formatted, extensions: { cart: context?.session.cart } }),
  cors: { origins: ['https://example.com', /\.example\.com$/] },
});

createServer({
  typeDefs: '',
  context: () => ({ user: { name: 'Ann' } }),
  // @ts-expect-error -- the application's user takes the place of the built-in one
  resolvers: { Query: { a: (_, __, { user }) => user.name + user.roles } },
});

import { type GraphQLFieldResolver, type GraphQLResolveInfo, GraphQLScalarType, parse } from 'graphql';
import { type BaseContext, createPubSub, createServer, type Resolvers } from 'molinillo';
import { fits, typeOf } from './expect.js';

declare const typeDefs: string;
const pubsub = createPubSub();
const DateTime = new GraphQLScalarType({
  name: 'DateTime',
  serialize: (value) => (value as Date).toISOString(),
});

interface Book {
  title: string;
}
type Context = BaseContext & { language: string };
const context = () => ({ language: 'en' });

createServer({
  typeDefs: [typeDefs, parse(typeDefs)],
  context,
  resolvers: {
    DateTime,
    Color: { RED: '#f00', GREEN: 2, NONE: false },
    Order: { NEWEST: { column: 'created', descending: true }, UNSORTED: null, BOTH: ['created', 'title'] },
    Item: { __resolveType: (item) => (item.title ? 'Book' : null) },
    Named: {
      // These two take the context second, where a field's resolver takes its arguments.
      __resolveType(_, { language }, info) {
        typeOf(language).is<string>(true);
        typeOf(info).is<GraphQLResolveInfo>(true);
        return 'Book';
      },
    },
    Book: {
      __isTypeOf: (item, { language }, info) => item.language === language && info.fieldName !== '',
      title: (book: Book, { length }: { length: number }, { language }) =>
        language + book.title.slice(0, length),
      author: { resolve: (book) => book.author, description: 'Who wrote it.', extensions: { cached: true } },
    },
    Query: { _service: (_, __, { language }) => typeOf(language).is<string>(true) },
    Subscription: {
      ticks: {
        async *subscribe(_, { from }, { signal }) {
          while (!signal.aborted) yield from;
        },
        resolve: (tick: number) => tick,
      },
    },
  },
});

const unannotated = {
  DateTime,
  Color: { RED: '#f00' },
  Item: {
    __resolveType: (item: Partial<Book>, _: Context, info: GraphQLResolveInfo) =>
      item.title ?? info.fieldName,
  },
  Query: { book: (_: unknown, { id }: { id: string }, { language }: Context) => ({ title: id + language }) },
  Subscription: { added: { subscribe: () => pubsub.subscribe('books') } },
};
const annotated: Resolvers<Context> = {
  Query: { language: (_, __, { language }) => typeOf(language).is<string>(true) },
};
const satisfying = { Query: { me: (_, __, { user }) => user?.id } } satisfies Resolvers;
createServer({ typeDefs, context, resolvers: unannotated });
createServer({ typeDefs, context, resolvers: [unannotated, annotated, satisfying] });

// As code generators type them.
type QueryResolvers = {
  book?: GraphQLFieldResolver<unknown, Context, { id: string }, Promise<Book>>;
};
declare const generated: { Query?: QueryResolvers; DateTime?: GraphQLScalarType };
createServer({ typeDefs, context, resolvers: generated });

// A resolver cannot ask for more than the context has.
fits<typeof annotated, Resolvers>(false);
fits<{ Query: typeof unannotated.Query }, Resolvers>(false);
fits<{ Query: { a: { resolve: typeof unannotated.Query.book } } }, Resolvers>(false);
fits<{ Query: 1 }, Resolvers>(false);

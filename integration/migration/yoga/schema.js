import { readFileSync } from 'node:fs';
import { GraphQLError } from 'graphql';
import { createPubSub, createSchema, filter, pipe } from 'graphql-yoga';
import * as db from '../db.js';
import { endSession, startSession } from './session.js';

const pubSub = createPubSub({
  eventTarget: db.countListeners(new EventTarget(), 'addEventListener', 'removeEventListener'),
});

function requireUser(user) {
  if (user) return;
  throw new GraphQLError('Log in first.', { extensions: { code: 'UNAUTHENTICATED', http: { status: 401 } } });
}

const resolvers = {
  Query: {
    me: (_, __, { user }) => user,
    posts: () => db.listPosts(),
    post: (_, { id }) => db.findPost(id),
    report: () => db.buildReport(),
    export() {
      const http = { status: 429, headers: { 'retry-after': '30' } };
      throw new GraphQLError('Try later.', { extensions: { code: 'BUSY', http } });
    },
  },
  Mutation: {
    async login(_, { name }, { request, loaders }) {
      const user = await loaders.users.load(name);
      await startSession(request, user.name);
      return user;
    },
    async logout(_, __, { request }) {
      await endSession(request);
      return true;
    },
    async addPost(_, { title }, { user }) {
      requireUser(user);
      const post = await db.insertPost(title, user.name);
      pubSub.publish('postAdded', post);
      return post;
    },
  },
  Subscription: {
    postAdded: {
      subscribe(_, __, { user }) {
        requireUser(user);
        return pipe(
          pubSub.subscribe('postAdded'),
          filter((post) => post.authorName !== user.name),
        );
      },
      resolve: (post) => post,
    },
  },
  Post: { author: (post, _, { loaders }) => loaders.users.load(post.authorName) },
};

const typeDefs = readFileSync(new URL('../schema.graphql', import.meta.url), 'utf8');
export const schema = createSchema({ typeDefs, resolvers });

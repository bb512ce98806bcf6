import { EventEmitter } from 'node:events';
import { readFileSync } from 'node:fs';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { GraphQLError } from 'graphql';
import { PubSub, withFilter } from 'graphql-subscriptions';
import * as db from '../db.js';

const pubsub = new PubSub({
  eventEmitter: db.countListeners(new EventEmitter(), 'addListener', 'removeListener'),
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
      const http = { status: 429, headers: new Map([['retry-after', '30']]) };
      throw new GraphQLError('Try later.', { extensions: { code: 'BUSY', http } });
    },
  },
  Mutation: {
    async login(_, { name }, { session, loaders }) {
      const user = await loaders.users.load(name);
      session.name = user.name;
      return user;
    },
    logout(_, __, { req }) {
      req.session = null;
      return true;
    },
    async addPost(_, { title }, { user }) {
      requireUser(user);
      const post = await db.insertPost(title, user.name);
      pubsub.publish('POST_ADDED', { postAdded: post });
      return post;
    },
  },
  Subscription: {
    postAdded: {
      subscribe: withFilter(
        (_, __, { user }) => {
          requireUser(user);
          return pubsub.asyncIterableIterator(['POST_ADDED']);
        },
        ({ postAdded }, _, { user }) => postAdded.authorName !== user.name,
      ),
    },
  },
  Post: { author: (post, _, { loaders }) => loaders.users.load(post.authorName) },
};

const typeDefs = readFileSync(new URL('../schema.graphql', import.meta.url), 'utf8');
export const schema = makeExecutableSchema({ typeDefs, resolvers });

// The board on @n1ru4l/in-memory-live-query-store with its JSON patches, behind graphql-ws on uWebSockets.js.
import { makeExecutableSchema } from '@graphql-tools/schema';
import { applyLiveQueryJSONPatchGenerator } from '@n1ru4l/graphql-live-query-patch-json-patch';
import { InMemoryLiveQueryStore } from '@n1ru4l/in-memory-live-query-store';
import { execute } from 'graphql';
import { makeBehavior } from 'graphql-ws/use/uWebSockets';
import uWS from 'uWebSockets.js';
import { listen } from '../servers/parts/uws.js';
import { makeIssues } from './data.js';

const typeDefs = `
  directive @live(if: Boolean = true) on QUERY
  type Issue {
    id: ID!, title: String!, status: String!, assignee: String!, priority: Int!, updatedAt: String!
    starred: Boolean!
  }
  type Query { issues: [Issue!]! }`;

export async function start({ issues: issueCount }) {
  const issues = makeIssues(issueCount);
  const starsByUser = new Map();
  const store = new InMemoryLiveQueryStore();
  const executeLive = store.makeExecute(execute);
  const resolvers = {
    Query: { issues: () => issues.map((issue) => ({ ...issue })) },
    Issue: { starred: ({ id }, _, { user }) => starsByUser.get(user)?.has(id) ?? false },
  };
  const behavior = makeBehavior({
    schema: makeExecutableSchema({ typeDefs, resolvers }),
    context: ({ connectionParams }) => ({ user: connectionParams.token }),
    execute: (args) => applyLiveQueryJSONPatchGenerator(executeLive(args)),
  });

  return {
    port: await listen(uWS.App().ws('/graphql', { ...behavior, maxBackpressure: 0 })),
    rename(index, title) {
      issues[index].title = title;
      return store.invalidate(`Issue:${issues[index].id}`);
    },
    /** Only for the stars that users begin with. */
    star(user, index) {
      starsByUser.set(user, new Set([issues[index].id]));
    },
  };
}

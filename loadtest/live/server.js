import { createPubSub, createServer } from '../../dist/lib/index.js';
import { isUnread, makeEvent, makeIssues } from './data.js';

const typeDefs = `
  type Issue {
    id: ID!, title: String!, status: String!, assignee: String!, priority: Int!, updatedAt: String!
    starred: Boolean! @perViewer
  }
  type Message { sequence: Int!, author: String!, sentAt: String!, text: String!, unread: Boolean! @perViewer }
  type Query { issues: [Issue!]! @shared, issue(id: ID!): Issue! }
  type Subscription { issues: [Issue!]! @shared, shared: Message! @shared, unshared: Message! }`;

export async function start({ issues: issueCount = 0 }) {
  const pubsub = createPubSub();
  const issues = makeIssues(issueCount);
  const starsByUser = new Map();
  let executions = 0;

  function readBoard() {
    executions++;
    return issues.map((issue) => ({ ...issue }));
  }
  function readIssue(_, { id }) {
    executions++;
    return { ...issues[id - 1] };
  }
  function starred({ id }, _, { user, dependsOn }) {
    dependsOn(`Star:user_id=${user.id}`);
    return starsByUser.get(user.id)?.has(id) ?? false;
  }
  const messages = { subscribe: () => pubsub.subscribe('messages'), resolve: (message) => message };

  const server = createServer({
    typeDefs,
    resolvers: {
      Query: { issues: readBoard, issue: readIssue },
      Subscription: {
        issues: { subscribe: () => pubsub.live(), resolve: readBoard },
        shared: messages,
        unshared: messages,
      },
      Issue: { starred },
      Message: { unread: ({ sequence }, _, { user }) => isUnread(Number(user.id), sequence) },
    },
    authenticate: (token) => ({ id: token, roles: [], claims: {} }),
    pubsub,
    logger: { warn() {}, error: console.error },
    // Changes follow one another at once, so a throttle would only add its own length to each wait.
    live: { throttle: 0 },
  });
  const { port } = await server.listen({ port: 0 });

  return {
    port,
    executions: () => executions,
    subscriptions: () => server.stats().subscriptions,
    publish: (sequence) => pubsub.publish('messages', makeEvent(sequence)),
    rename(index, title) {
      issues[index].title = title;
      return pubsub.invalidate(`Issue:${issues[index].id}`);
    },
    star(user, index, isStarred) {
      const stars = starsByUser.get(user) ?? new Set();
      starsByUser.set(user, stars);
      if (isStarred) stars.add(issues[index].id);
      else stars.delete(issues[index].id);
      return pubsub.invalidate(`Star:user_id=${user}`);
    },
    /** Invalidates keys that no query has, of the family that every query has. Each takes its own turn of the event loop. */
    async miss(count) {
      for (let index = 0; index < count; index++) {
        await pubsub.invalidate(`Issue:${issues.length + 1 + index}`);
        await new Promise(setImmediate);
      }
    },
  };
}

import { setTimeout as sleep } from 'node:timers/promises';
import { createPubSub } from '../../lib/index.js';
import { breakableBroker } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';

export const INVALIDATIONS = '__molinillo:invalidations';

const typeDefs = `
  scalar Any
  type Issue { id: ID!, title: String!, probe: Any }
  type Query {
    issues(board: Int = 1): [Issue!]! @shared
    own(board: Int = 1): [Issue!]!
    guarded(board: Int = 1): [Issue!]! @shared @authorize(policy: "member", apply: ADMISSION)
    asked(board: Int = 1): [Issue!] @shared @authorize(policy: "member")
    probe: Any @shared
  }
  type Mutation { rename(id: ID!, title: String!, quietly: Boolean): Issue }
  type Subscription { issues(board: Int = 1): [Issue!]! @shared, custom: Any }`;

export const authenticate = (token) => ({
  id: token.split(':')[0],
  roles: token.split(':').slice(1),
  claims: {},
});

export function makeDb(count = 3) {
  return {
    issues: range(1, count).map((id) => ({ id, title: `Issue ${id}`, board: 1 })),
    members: new Set(['ann', 'bob']),
    reads: 0,
    policyCalls: 0,
  };
}

/**
 * An issue tracker with `live`. A token is a user's id and roles, as in `ann:admin`. `afterRead` runs between the read
 * of a board and its result, `probe` stands for the fields of that name, and `custom` for that subscription field.
 */
export async function start(t, given = {}) {
  const {
    db = makeDb(),
    broker = breakableBroker(),
    afterRead,
    beforeVerdict,
    probe,
    custom,
    ...options
  } = given;
  const pubsub = createPubSub({ broker });
  function issues(_, { board }, context) {
    db.reads++;
    context.dependsOn?.(`Issue:board=${board}`);
    const rows = db.issues.filter((issue) => issue.board === board).map((issue) => ({ ...issue }));
    const waited = afterRead?.(context);
    return waited ? waited.then(() => rows) : rows;
  }
  async function rename(id, title, quietly = false) {
    const issue = Object.assign(
      db.issues.find((one) => one.id === Number(id)),
      { title },
    );
    if (!quietly) await pubsub.invalidate(`Issue:${id}`);
    return issue;
  }
  async function member({ user, context }) {
    db.policyCalls++;
    const isMember = db.members.has(user.id);
    await beforeVerdict?.(user);
    context.dependsOn(`Member:${user.id}`);
    return isMember;
  }
  const served = await serve(t, {
    typeDefs,
    resolvers: {
      Query: {
        issues,
        own: issues,
        guarded: issues,
        asked: issues,
        probe: (_, __, context) => probe?.(context),
      },
      Issue: { probe: (issue, _, context) => probe?.(context, issue) },
      Mutation: { rename: (_, { id, title, quietly }) => rename(id, title, quietly) },
      Subscription: {
        issues: { subscribe: () => pubsub.live(), resolve: issues },
        custom: { subscribe: (_, __, context) => custom(pubsub, context), resolve: (event) => event },
      },
    },
    authenticate,
    policies: { member },
    pubsub,
    live: { throttle: 0 },
    ...options,
  });

  /** A socket with one operation, under the id `live`. */
  async function open(query, token = 'ann', rest = {}) {
    const socket = await connect(t, served.wsUrl, { token });
    socket.subscribe('live', { query, ...rest });
    return Object.assign(socket, {
      /** The titles in the next result's first field, joined. */
      titles: async () => titlesOf(await socket.next()),
      /** All that the server sends within a moment. */
      quiet: () => sleep(60).then(socket.drain),
    });
  }

  return {
    ...served,
    db,
    broker,
    pubsub,
    rename,
    open,
    /** As `open`, once the first result has come. That is not left in the inbox. */
    async watch(...args) {
      const socket = await open(...args);
      return Object.assign(socket, { first: (await socket.next()).payload });
    },
  };
}

export function titlesOf({ payload }) {
  return Object.values(payload.data ?? {})[0]
    ?.map(({ title }) => title)
    .join();
}

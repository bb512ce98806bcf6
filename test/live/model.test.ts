// Random writes, joins, faults and gaps. Once all is quiet, each client must hold what a plain query gives its user.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { breakableBroker } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { fuzz } from '../support/fuzz.js';
import { serve, until } from '../support/server.js';
import { authenticate, INVALIDATIONS } from './fixture.js';
import { openViewer, randomFrom } from './viewers.js';

const ROUNDS = 5;
const STEPS_PER_ROUND = 10;
const USERS = ['ann', 'bob', 'cy'];
/** Few titles, so that a write often restores an earlier result. */
const TITLES = ['a', 'b'].map((letter) => letter.repeat(60));

const typeDefs = `
  type Issue { id: ID!, title: String!, starred: Boolean! @perViewer, viewer: String }
  type Board { issues: [Issue!]!, writes: Int! }
  type Query {
    shared: Board @shared @authorize(policy: "member", apply: ADMISSION)
    own: Board @authorize(policy: "member", apply: ADMISSION)
  }
  type Mutation { rename(id: ID!, title: String!): Issue, renameAndUndo(id: ID!): Issue, count: Int }`;

const QUERIES = ['shared', 'own'].flatMap((field) =>
  ['id title', 'id title starred', 'id title viewer'].map(
    (selection) => `{ board: ${field} { issues { ${selection} } } }`,
  ),
);
const COUNTERS = ['{ board: shared { writes } }', '{ board: own { writes } }'];

/** Waits for many turns of the event loop. One long timer could fire before a round trip ends on a busy machine. */
async function outlastRoundTrip() {
  for (let turn = 0; turn < 20; turn++) await sleep(1);
}

async function startModel(t, random) {
  const broker = breakableBroker();
  const pubsub = createPubSub({ broker });
  const db = {
    issues: range(1, 6).map((id) => ({ id, title: TITLES[0] })),
    stars: new Set(),
    members: new Set(USERS),
    writes: 0,
  };
  const faults = { failure: 0, delay: 8, isSlow: false };
  function pause() {
    if (faults.isSlow) return outlastRoundTrip();
    return random.chance(0.6) ? sleep(random.below(faults.delay)) : undefined;
  }
  /** Reads now and answers later, as a database does. */
  const read = async (value) => {
    await pause();
    if (random.chance(faults.failure)) throw new Error('The database is away.');
    return value;
  };
  const board = () => read({ issues: structuredClone(db.issues), writes: db.writes });
  function rename(id, title) {
    const issue = db.issues.find((one) => one.id === Number(id));
    if (issue) issue.title = title;
    void pubsub.invalidate(`Issue:${id}`);
    return issue && { ...issue };
  }
  const served = await serve(t, {
    typeDefs,
    resolvers: {
      Query: { shared: board, own: board },
      Board: {
        issues: ({ issues }, _, { dependsOn }) => (dependsOn('Issue:list'), issues),
        writes: ({ writes }, _, { dependsOn }) => (dependsOn('Writes'), writes),
      },
      Issue: {
        starred: ({ id }, _, { user, dependsOn }) => (
          dependsOn(`Star:user=${user.id}`),
          read(db.stars.has(`${user.id} ${id}`))
        ),
        viewer: (_, __, { user }) => user.id,
      },
      Mutation: {
        rename: (_, { id, title }) => Promise.resolve(rename(id, title)).finally(pause),
        renameAndUndo(_, { id }) {
          const { title } = db.issues.find((one) => one.id === Number(id));
          const answer = rename(id, 'Undone');
          rename(id, title);
          return answer;
        },
        count: () => (pubsub.invalidate('Writes'), ++db.writes),
      },
    },
    authenticate,
    policies: {
      async member({ user, context }) {
        const isMember = db.members.has(user.id);
        await pause();
        context.dependsOn(`Member:${user.id}`);
        return isMember;
      },
    },
    pubsub,
    live: { throttle: random.pick([0, 3]) },
    limits: { maxLiveExecutions: random.pick([2, 64]) },
  });
  return { ...served, broker, pubsub, db, faults, rename };
}

/** A client with one cache for live results and the answers to its mutations. */
async function openClient(t, model, random, query, violations) {
  const client = { query, pending: 0, answeredWrites: 0, results: 0 };
  const viewer = await openViewer(t, model.wsUrl, random.pick(USERS), `query @live ${query}`, {
    patches: random.chance(0.5),
    onResult({ result }) {
      const writes = result.data?.board?.writes;
      client.results++;
      if (writes < client.answeredWrites)
        violations.push(`${writes} writes came after the answer to write ${client.answeredWrites}`);
    },
    onMessage({ type, payload }, { result }) {
      if (type === 'complete') client.pending--;
      const { rename, count } = payload?.data ?? {};
      client.answeredWrites = count ?? client.answeredWrites;
      Object.assign(result?.data?.board?.issues?.find(({ id }) => id === rename?.id) ?? {}, rename);
    },
  });
  let mutations = 0;
  const mutate = (field) => (
    client.pending++,
    viewer.socket.subscribe(`${++mutations}`, `mutation { ${field} }`)
  );
  return Object.assign(client, { viewer, mutate });
}

async function run(t, seed) {
  const random = randomFrom(seed);
  const model = await startModel(t, random);
  const { db, pubsub, broker, faults } = model;
  const violations = [];
  const clients = [];
  const join = async (queries = [...QUERIES, ...COUNTERS]) =>
    clients.push(await openClient(t, model, random, random.pick(queries), violations));
  const someId = () => random.pick(db.issues).id;
  let lastId = 6;

  const STEPS = [
    () => model.rename(someId(), random.pick(TITLES)),
    () =>
      random.pick(clients).mutate(`rename(id: ${someId()}, title: "${random.pick(TITLES)}") { id title }`),
    async () => {
      // Another user undoes the write before its answer has left.
      const { id, title } = random.pick(db.issues);
      random.pick(clients).mutate(`rename(id: ${id}, title: "Undone") { id title }`);
      await until(() => db.issues.every((one) => one.id !== id || one.title !== title), 100).catch(() => {});
      model.rename(id, title);
    },
    () => clients.filter(({ query }) => COUNTERS.includes(query)).forEach((client) => client.mutate('count')),
    () => {
      // A new issue is renamed while the execution that first shows it may be running.
      const id = ++lastId;
      db.issues.splice(random.below(db.issues.length), 0, { id, title: TITLES[0] });
      void pubsub.invalidate('Issue:list');
      return sleep(random.below(4)).then(() => model.rename(id, TITLES[1]));
    },
    () => {
      const [taken] = db.issues.splice(random.below(db.issues.length), 1);
      if (db.issues.length < 4 || random.chance(0.6))
        db.issues.splice(random.below(db.issues.length), 0, taken);
      void pubsub.invalidate('Issue:list');
    },
    () => {
      const user = random.pick(USERS);
      const star = `${user} ${someId()}`;
      if (!db.stars.delete(star)) db.stars.add(star);
      void pubsub.invalidate(`Star:user=${user}`);
    },
    () => join(),
    () => {
      const [{ viewer, query }] = clients.splice(random.below(clients.length), 1);
      viewer.socket.ws.terminate();
      return join([query]);
    },
    () => {
      broker.lose(INVALIDATIONS);
      model.rename(someId(), random.pick(TITLES));
    },
  ];

  async function settle() {
    faults.failure = 0;
    await until(() => clients.every(({ pending }) => pending === 0));
    for (const client of clients) {
      const { viewer, query } = client;
      const expected = await model.server.execute({ query, user: { id: viewer.token } });
      const isRight = () =>
        expected.errors
          ? viewer.error?.extensions.code === 'AUTH_NOT_AUTHORIZED'
          : isDeepStrictEqual(viewer.result, expected);
      await until(isRight, 15_000).catch(() =>
        t.deepEqual(viewer.error ?? viewer.result, expected, `${query} for ${viewer.token}`),
      );
    }
  }

  for (const queries of [QUERIES, QUERIES, QUERIES, COUNTERS]) await join(queries);
  for (const round of range(1, ROUNDS)) {
    faults.failure = round === 2 ? 0.05 : 0;
    for (let step = 0; step < STEPS_PER_ROUND; step++) {
      await random.pick(STEPS)();
      if (random.chance(0.5)) await sleep(random.below(8));
    }
    await settle();
  }

  // The answer changes each client's cache, and only a result that equals the last one can correct it.
  for (const client of clients) client.mutate(`rename: renameAndUndo(id: ${someId()}) { id title }`);
  await settle();

  // A client mutates without pause, while each execution takes longer than a mutation.
  faults.isSlow = true;
  const busy = clients.find(({ query }) => COUNTERS.includes(query));
  const before = busy.results;
  const timer = setInterval(() => busy.pending === 0 && busy.mutate('count'), 1);
  await until(() => busy.results > before + 1, 15_000).catch(() =>
    violations.push('A busy client got no result.'),
  );
  clearInterval(timer);
  faults.isSlow = false;

  const removed = random.pick(USERS);
  db.members.delete(removed);
  void pubsub.invalidate(`Member:${removed}`);
  model.rename(someId(), 'Secret');
  await settle();
  for (const { viewer } of clients.filter((client) => client.viewer.token === removed))
    if (JSON.stringify(viewer.messages).includes('Secret'))
      violations.push(`${removed} saw a write after the removal.`);
  t.deepEqual(violations, []);
}

for (const seed of range(fuzz.seed, fuzz.seed + Math.ceil(fuzz.numRuns / 40))) {
  test(`every client ends on the true state (seed ${seed})`, (t) => run(t, seed));
}

// A program on `runCluster`, which the tests start as a process. It prints each thing that happens as a line of JSON.
import cluster from 'node:cluster';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { clusterBroker, runCluster } from '../../lib/cluster/index.js';
import { createPubSub, createServer, jwt } from '../../lib/index.js';

const {
  engine,
  folder,
  secret,
  history = true,
  presence,
  listen,
  fault,
  options,
} = JSON.parse(process.env.APP);

const print = (type, details = {}) => console.log(JSON.stringify({ type, pid: process.pid, ...details }));
const log = ({ err, ...details }, message) => print('log', { ...details, message, error: err?.message });
const logger = { warn: log, error: log };
/** The test steers the workers through files, which reach a replacement too. */
const has = (name) => existsSync(`${folder}/${name}`);
async function waitFor(name) {
  while (!has(name)) await sleep(5);
}

// As in most applications, this is made when its module loads, and so in the primary too.
const pubsub = createPubSub({ broker: clusterBroker(), history, presence });

async function start() {
  print('starting');
  if (has('broken')) throw new Error('The database is down.', { cause: new Error('It refused us.') });
  if (fault === 'exit') process.exit(7);
  if (fault === 'slow start') await waitFor('go on');
  const server = createServer({
    engine,
    typeDefs: `
      type Query { pid: Int!, title: String! }
      type Mutation {
        publish(from: Int!, to: Int!, padding: Int! = 0): Boolean
        rename(title: String!): Boolean
        disconnect(user: ID!, times: Int! = 1): Boolean
        slow: Boolean
        type(key: ID!): Boolean!
      }
      type Subscription { count: Int!, here(key: ID!): [String!]! }`,
    resolvers: {
      Query: {
        pid: () => process.pid,
        title: () => (has('title') ? readFileSync(`${folder}/title`, 'utf8') : 'Untitled'),
      },
      Mutation: {
        async publish(_, { from, to, padding }) {
          for (let n = from; n <= to; n++) await pubsub.publish('count', { n, padding: 'x'.repeat(padding) });
        },
        async rename(_, { title }) {
          writeFileSync(`${folder}/title`, title);
          await pubsub.invalidate('Query.title');
        },
        async disconnect(_, { user, times }) {
          for (let i = 0; i < times; i++) await server.disconnectUser(user);
        },
        type: (_, { key }) => pubsub.setPresence('room', key, { isTyping: true }),
        async slow() {
          print('mutating');
          await waitFor('go on');
          await pubsub.publish('count', { n: 1 });
          return true;
        },
      },
      Subscription: {
        count: { subscribe: () => pubsub.subscribe('count'), resolve: ({ n }) => n },
        here: {
          subscribe: (_, { key }) => pubsub.presence('room', { key, state: {} }),
          resolve: (members) =>
            members
              .map(({ key, count, state }) => `${key} x${count}${state.isTyping ? ' typing' : ''}`)
              .sort(),
        },
      },
    },
    authenticate: jwt({ secret }),
    live: true,
    logger,
    pubsub,
  });
  print('listening', await server.listen({ port: 0, ...listen }));
  if (fault === 'two servers') {
    const second = createServer({ engine, typeDefs: 'type Query { a: Int }', logger });
    print('second', await second.listen({ port: 0 }));
  }
  if (fault === 'no server') return undefined;
  if (fault === 'close never ends') return { close: () => new Promise(() => {}) };
  if (fault === 'close throws') return { close: () => Promise.reject(new Error('The pool is stuck.')) };
  return server;
}

if (fault === 'open timer') setInterval(() => {}, 1000);
if (cluster.isPrimary) {
  process.on('message', async (message) => {
    if (message.publish) return pubsub.publish('count', { n: message.publish });
    globalThis.gc();
    await sleep(0);
    globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    process.send(heapUsed + arrayBuffers);
  });
  // Never outlive the test.
  process.on('disconnect', () => process.exit(1));
  process.channel.unref();
}

await runCluster(start, { workers: 2, logger, ...options });
if (cluster.isPrimary) print('ready');

import { queries } from '../app/operations.js';
import { bystanderWait } from './bystander.js';
import { postQuery, socketQuery, unseenQuery } from './queries.js';
import {
  connectAndSubscribe,
  fanOut,
  guardedFanOut,
  idleMemory,
  latency,
  liveQuery,
} from './subscriptions.js';

const ON_SOCKETS = ['molinillo', 'molinillo-node', 'ceiling', 'tuned', 'graphql-ws', 'mercurius'];
const ON_HTTP = ['molinillo', 'molinillo-node', 'ceiling', 'tuned', 'mercurius', 'yoga', 'apollo'];
const COMPILERS = ['molinillo', 'tuned', 'mercurius'];
const WITH_CEILING = ['molinillo', 'ceiling'];

const PER_DELIVERY = 'µs per delivery';
const PER_REQUEST = 'µs per request';
const PER_BYTE = 'ns per byte';
const WAIT = ['ms', 'share of the fan-out'];

/**
 * The workloads of a scene share a server process, started with its `setup`. A workload's `run(stage)`
 * resolves to one figure for each of its `units`. An `idle` one has no measured window to profile. The servers
 * of an `alone` scene come one after another, since together they would need too many open files.
 */
export const scenes = [
  {
    workloads: [
      {
        name: 'fanout',
        title: '@shared fan-out to 2,000 subscribers',
        units: [PER_DELIVERY],
        servers: ON_SOCKETS,
        run: fanOut({ subscribers: 2000 }),
      },
      {
        name: 'fanout-burst',
        title: '@shared fan-out, 20 events in a tick',
        units: [PER_DELIVERY],
        servers: ON_SOCKETS,
        run: fanOut({ subscribers: 2000, eventsPerTick: 20 }),
      },
      {
        name: 'fanout-unshared',
        title: 'Fan-out without @shared',
        units: [PER_DELIVERY],
        servers: ON_SOCKETS,
        run: fanOut({ subscribers: 2000, shared: false }),
      },
      {
        name: 'latency',
        title: 'Publish to client, 50 subscribers, 100 events a second',
        units: ['ms, p50', 'ms, p99'],
        servers: ON_SOCKETS,
        run: latency({ subscribers: 50, eventsPerSecond: 100 }),
      },
      {
        name: 'connect',
        title: 'Connect, subscribe and leave',
        units: ['µs per socket'],
        servers: ON_SOCKETS,
        run: connectAndSubscribe({ concurrency: 50 }),
      },
    ],
  },
  {
    workloads: [
      {
        name: 'query-socket',
        title: 'Small query on 100 sockets',
        units: [PER_REQUEST],
        servers: ON_SOCKETS,
        run: socketQuery({ requests: queries.small, sockets: 100 }),
      },
      {
        name: 'query-post',
        title: 'Small query by POST, 50 connections',
        units: [PER_REQUEST],
        servers: ON_HTTP,
        run: postQuery({ requests: queries.small, connections: 50 }),
      },
      {
        name: 'post-66k',
        title: '66 KB result by POST',
        units: [PER_REQUEST, PER_BYTE],
        servers: ON_HTTP,
        run: postQuery({ requests: queries.large, connections: 10 }),
      },
      {
        name: 'post-resolvers',
        title: '200 rows by POST, with a resolver on every field and an async relation',
        units: [PER_REQUEST],
        servers: COMPILERS,
        run: postQuery({ requests: queries.resolved, connections: 10 }),
      },
      {
        name: 'post-660k',
        title: '660 KB result by POST',
        units: [PER_REQUEST, PER_BYTE],
        servers: ['molinillo', 'tuned'],
        run: postQuery({ requests: queries.huge, connections: 10 }),
      },
      {
        name: 'strings-long',
        title: '8 ASCII strings of 8 KB by POST',
        units: [PER_REQUEST],
        servers: COMPILERS,
        run: postQuery({ requests: queries.ascii, connections: 10 }),
      },
      {
        name: 'strings-unicode',
        title: '100 non-ASCII strings of 600 B by POST',
        units: [PER_REQUEST],
        servers: COMPILERS,
        run: postQuery({ requests: queries.unicode, connections: 10 }),
      },
    ],
  },
  {
    alone: true,
    workloads: [
      {
        name: 'memory',
        title: 'Idle subscribed sockets, at 10,000',
        units: ['resident KiB per socket'],
        servers: ON_SOCKETS,
        idle: true,
        run: idleMemory({ subscribers: 10_000 }),
      },
      {
        name: 'fanout-10k',
        title: '@shared fan-out to 10,000 subscribers',
        units: [PER_DELIVERY],
        servers: WITH_CEILING,
        run: fanOut({ subscribers: 10_000 }),
      },
      {
        name: 'bystander',
        title: "Another client's longest wait during one @shared event to 10,000",
        units: WAIT,
        servers: ['molinillo', 'tuned'],
        run: bystanderWait({ subscribers: 10_000, field: 'shared' }),
      },
      {
        name: 'bystander-own',
        title: 'The same without @shared',
        units: WAIT,
        servers: ['molinillo'],
        run: bystanderWait({ subscribers: 10_000, field: 'unshared' }),
      },
      {
        name: 'bystander-async',
        title: 'The same without @shared, and with an async resolver',
        units: WAIT,
        servers: ['molinillo'],
        run: bystanderWait({ subscribers: 10_000, field: 'awaited' }),
      },
      {
        name: 'fanout-1k',
        title: '@shared fan-out to 1,000 subscribers',
        units: [PER_DELIVERY],
        servers: WITH_CEILING,
        run: fanOut({ subscribers: 1000 }),
      },
    ],
  },
  {
    setup: { tokens: true },
    workloads: [
      {
        name: 'fanout-jwt',
        title: '@shared fan-out to 2,000 distinct JWTs, with a role check',
        units: [PER_DELIVERY],
        servers: ['molinillo', 'tuned'],
        run: guardedFanOut({ subscribers: 2000 }),
      },
    ],
  },
  {
    setup: { live: true },
    workloads: [
      {
        name: 'live',
        title: 'A @shared live query with 2,000 subscribers',
        units: [PER_DELIVERY],
        servers: ['molinillo'],
        run: liveQuery({ subscribers: 2000 }),
      },
    ],
  },
  {
    setup: { redis: true },
    workloads: [
      {
        name: 'fanout-redis',
        title: '@shared fan-out to 2,000 subscribers of two nodes on Redis',
        units: [`${PER_DELIVERY}, both nodes`],
        servers: ['molinillo'],
        run: fanOut({ subscribers: 2000 }),
      },
    ],
  },
  {
    setup: { loaders: true },
    workloads: [
      {
        name: 'dataloader',
        title: '100 items with a DataLoader field by POST',
        units: [PER_REQUEST],
        servers: COMPILERS,
        run: postQuery({ requests: queries.loader, connections: 10 }),
      },
    ],
  },
  {
    workloads: [
      {
        name: 'unseen',
        title: 'Never-repeated documents by POST',
        units: [PER_REQUEST],
        servers: ['molinillo', 'graphql-js'],
        run: unseenQuery({ requests: queries.small, connections: 50 }),
      },
    ],
  },
];

export const workloads = scenes.flatMap((scene) => scene.workloads);

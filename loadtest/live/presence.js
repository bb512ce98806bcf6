// What presence costs on three nodes and Redis: a crowd that joins one topic, and many members that do nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { SocketClient } from '../clients/websocket.js';
import { redisVersion, startRedis } from '../process/redis.js';
import { ServerProcess } from '../process/server-process.js';
import { printTable } from './measure.js';

const QUERY = 'subscription ($room: ID!) { here(room: $room) { key name } }';
const NODES = 3;
const MEMBERS_PER_IDLE_TOPIC = 10;
const ROOMS_PER_IDLE_USER = 100;
const HEARTBEATS_PER_TIMEOUT = 5;
const IDLE_HEARTBEATS = 3;
const TIMEOUT_MS = 60_000;
const FULL = { crowds: [500, 1000, 2000], joinMs: 3000, idleTopics: 1000, nodeTimeout: 15_000 };
const QUICK = { crowds: [50], joinMs: 200, idleTopics: 100, nodeTimeout: 2500 };

/** The nodes, and clients that follow their patches. */
class Cluster {
  nodes = [];
  receivedBytes = 0;
  #sockets = [];
  /** For each subscription, the keys in its list. */
  #lists = [];
  #error;

  async start(options, core) {
    for (let index = 0; index < NODES; index++) this.nodes.push(new ServerProcess({ core }));
    await Promise.all(
      this.nodes.map((node) => node.start(new URL('./presence-server.js', import.meta.url), options)),
    );
  }

  /** Gives the function that puts this user in a room. */
  async connect(user) {
    const socket = new SocketClient(this.nodes[user % NODES].port);
    const lists = new Map();
    this.#sockets.push(socket);
    await socket.open({ token: String(user) });
    socket.onError = (error) => (this.#error ??= error);
    socket.onMessage = (bytes, start, end) => {
      const { id, type, payload } = JSON.parse(bytes.toString('utf8', start, end));
      this.receivedBytes += end - start;
      if (type === 'next') applyResult(lists.get(id), payload);
      else this.#error ??= new Error(`User ${user} got ${bytes.toString('utf8', start, end)}`);
    };
    return (room) => {
      const payload = { query: QUERY, variables: { room }, extensions: { patches: true } };
      lists.set(room, []);
      this.#lists.push(lists.get(room));
      socket.send({ id: room, type: 'subscribe', payload });
    };
  }

  async untilAllSee(count) {
    const deadline = performance.now() + TIMEOUT_MS;
    while (!this.#lists.every((keys) => keys.length === count)) {
      if (this.#error) throw this.#error;
      if (performance.now() > deadline) throw new Error(`Not every client sees ${count} members`);
      await sleep(10);
    }
  }

  checkKeys(count) {
    if (this.#error) throw this.#error;
    if (!this.#lists.every((keys) => keys.length === count && new Set(keys).size === count))
      throw new Error(`A client does not see ${count} different members`);
  }

  /** What all nodes together do during `action`. */
  async measure(action) {
    const before = await this.#totals();
    await action();
    const after = await this.#totals();
    return Object.fromEntries(Object.keys(after).map((name) => [name, after[name] - before[name]]));
  }

  async stop() {
    for (const socket of this.#sockets) socket.close();
    await Promise.all(this.nodes.map((node) => node.stop()));
  }

  async #totals() {
    const totals = { executions: 0, messages: 0, cpuMs: 0, bytes: this.receivedBytes, ms: performance.now() };
    for (const node of this.nodes) {
      const { executions, messages } = await node.call('ask', 'counts');
      totals.executions += executions;
      totals.messages += messages;
      totals.cpuMs += (await node.call('cpuMicroseconds')) / 1000;
    }
    return totals;
  }
}

/** Members only join here, so each operation is an `add`. */
function applyResult(keys, { data, patch }) {
  if (data) keys.splice(0, keys.length, ...data.here.map(({ key }) => key));
  for (const { op, path, value } of patch ?? []) {
    if (op !== 'add') throw new Error(`A member was moved or removed: ${op} ${path}`);
    keys.splice(Number(path.slice('/here/'.length)), 0, value.key);
  }
}

async function withCluster({ nodeTimeout }, core, use) {
  const redis = await startRedis();
  const cluster = new Cluster();
  try {
    await cluster.start({ redisUrl: redis.url, nodeTimeout }, core);
    return await use(cluster);
  } finally {
    await cluster.stop();
    await redis.stop();
  }
}

async function connectAll(cluster, count) {
  const users = [];
  for (let user = 0; user < count; user++) users.push(await cluster.connect(user));
  return users;
}

async function crowd(cluster, size, joinMs) {
  const users = await connectAll(cluster, size);
  const { executions, messages, cpuMs, bytes, ms } = await cluster.measure(async () => {
    const start = performance.now();
    for (const [index, enter] of users.entries()) {
      const wait = start + (joinMs * index) / size - performance.now();
      if (wait > 1) await sleep(wait);
      enter('hall');
    }
    await cluster.untilAllSee(size);
  });
  cluster.checkKeys(size);
  return [size, executions, messages, bytes / size / 1000, cpuMs, ms].map(whole);
}

async function idle(cluster, { idleTopics, nodeTimeout }) {
  const members = idleTopics * MEMBERS_PER_IDLE_TOPIC;
  for (const [user, enter] of (await connectAll(cluster, members / ROOMS_PER_IDLE_USER)).entries()) {
    const first = Math.floor(user / MEMBERS_PER_IDLE_TOPIC) * ROOMS_PER_IDLE_USER;
    for (let room = first; room < first + ROOMS_PER_IDLE_USER; room++) enter(`room ${room}`);
  }
  await cluster.untilAllSee(MEMBERS_PER_IDLE_TOPIC);
  const interval = nodeTimeout / HEARTBEATS_PER_TIMEOUT;
  await sleep(interval);
  const { executions, messages, cpuMs, bytes, ms } = await cluster.measure(() =>
    sleep(IDLE_HEARTBEATS * interval),
  );
  cluster.checkKeys(MEMBERS_PER_IDLE_TOPIC);
  if (executions + bytes > 0) throw new Error('Idle members caused an execution or a message to a client');
  const perHeartbeat = messages / NODES / IDLE_HEARTBEATS;
  return [
    `${whole(members)} in ${whole(idleTopics)} topics`,
    perHeartbeat.toFixed(1),
    ((cpuMs / NODES / ms) * 100).toFixed(1),
  ];
}

const whole = (figure) => Math.round(figure).toLocaleString('en');

export async function presence({ quick, core }) {
  if (!redisVersion()) return console.log('\nredis-server is not installed, so presence is left out');
  const sizes = quick ? QUICK : FULL;
  const rows = [];
  for (const size of sizes.crowds)
    rows.push(await withCluster(sizes, core, (cluster) => crowd(cluster, size, sizes.joinMs)));
  printTable(
    `Presence: a crowd joins one topic within ${sizes.joinMs / 1000} s, on ${NODES} nodes`,
    ['Members', 'Executions', 'Broker messages', 'KB for each client', 'CPU, ms', 'All see all after, ms'],
    rows,
  );
  printTable(
    `Presence: idle members on ${NODES} nodes`,
    ['Members', 'Broker messages for each node and heartbeat', 'CPU of a node, %'],
    [await withCluster(sizes, core, (cluster) => idle(cluster, sizes))],
  );
}

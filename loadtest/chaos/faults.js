// A fault resolves once what it broke is whole again.
import { setTimeout as sleep } from 'node:timers/promises';
import { TOKEN_LIFETIME } from './reader.js';

const FAULTS_IN_ROUND = 5;
/** Longer than a node waits for each store when it is silent. */
const SILENCE = { Redis: 4500, Postgres: 6000 };
/** Together more than the kernel's buffers hold. */
const FLOOD = Array.from({ length: 60 }, () => ({ bytes: 100_000 }));

async function replace(node, end) {
  await end();
  await node.start();
}

async function cut(proxies, { duration }) {
  for (const proxy of proxies) proxy.refuse();
  // What is on its way is lost, so neither side knows how far the other got.
  for (const proxy of proxies) proxy.swallow();
  await sleep(100);
  for (const proxy of proxies) proxy.cut();
  await sleep(duration);
  for (const proxy of proxies) proxy.release();
}

async function slow(proxies, { pick, duration }) {
  const direction = pick(['requests', 'replies']);
  const connections = proxies.flatMap((proxy) => proxy.connections);
  for (const connection of connections) connection.slow(direction, 20_000);
  await sleep(duration);
  for (const connection of connections) connection.slow(direction, Infinity);
}

async function freeze(proxies, { pick, duration }, { store }) {
  const direction = pick(['requests', 'replies', undefined]);
  for (const proxy of proxies) proxy.hold(direction);
  await sleep(pick([duration, duration, SILENCE[store.name]]));
  for (const proxy of proxies) proxy.release();
}

/** By what they act on. Faults on the same thing take turns; all others overlap. */
const FAULTS = {
  node: {
    'node killed': (node) => replace(node, () => node.kill()),
    'node drained': (node) => replace(node, () => node.drain()),
    "clients' link cut": (node, fault) => cut([node.front], fault),
    "clients' link slowed": (node, fault) => slow([node.front], fault),
  },
  links: {
    'store link cut': cut,
    'store link slowed': slow,
    'store link frozen': freeze,
    async 'one store connection cut'(links, { pick }) {
      const connection = pick(links.flatMap((link) => link.connections));
      connection?.swallow();
      await sleep(200);
      connection?.cut();
    },
  },
  reader: {
    async 'reader stalled'({ socket, user }, { duration }, { publisher }) {
      socket.pause();
      publisher.publish([`own-${user}`], FLOOD);
      await sleep(duration);
      socket.resume();
    },
    async 'token refreshed with other rights'(reader) {
      reader.rights++;
      await sleep(TOKEN_LIFETIME / 2);
    },
    async 'token expired'(reader) {
      reader.getsTokens = false;
      await sleep(TOKEN_LIFETIME);
      reader.getsTokens = true;
    },
    // It rejects if that node is down or cut off.
    'user disconnected': ({ user }, { pick }, { nodes }) =>
      pick(nodes)
        .ask('disconnectUser', user)
        .catch(() => {}),
  },
};

/** Divides `count` faults into rounds. Every other round has one that may cost events; the rest must lose none. */
export function* planRounds(count, random, { store, nodes, readers }) {
  const targets = {
    node: nodes.map((node) => [node.name, node]),
    links: nodes.map((node) => [node.name, node.links]),
    reader: readers.filter(({ isDirect }) => isDirect).map((reader) => [reader.user, reader]),
  };
  const onStore = ([name, run]) => ({
    name,
    run: (_, fault, world) => run(fault, world),
    among: [[store.name, store]],
  });
  const general = Object.entries(FAULTS).flatMap(([type, faults]) =>
    Object.entries(faults).map(([name, run]) => ({ name, run, among: targets[type] })),
  );
  const nextLoss = random.deck(Object.entries(store.losses).map(onStore));
  const nextOther = random.deck([...general, ...Object.entries(store.others).map(onStore)]);

  for (let round = 0; round * FAULTS_IN_ROUND < count; round++) {
    const mayLose = round % 2 === 1;
    const length = Math.min(FAULTS_IN_ROUND, count - round * FAULTS_IN_ROUND);
    const faults = Array.from({ length }, (_, i) => {
      const { name, run, among } = mayLose && i === 0 ? nextLoss() : nextOther();
      const [where, target] = random.pick(among);
      const { pick } = random.fork();
      return {
        name,
        run,
        where,
        target,
        pick,
        delay: random.between(100, 1000),
        duration: random.between(200, 1500),
      };
    });
    yield { faults, mayLose };
  }
}

export async function inject(faults, world) {
  const turns = new Map();
  for (const fault of faults) {
    const { run, target, delay } = fault;
    turns.set(
      target,
      Promise.all([turns.get(target), sleep(delay)]).then(() => run(target, fault, world)),
    );
  }
  await Promise.all(turns.values());
}

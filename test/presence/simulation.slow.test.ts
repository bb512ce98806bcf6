import test from 'ava';
import { fuzz } from '../support/fuzz.js';
import { Network } from './network.js';

const TOPICS = ['red', 'green', 'blue'];
const KEYS = ['ann', 'bob', 'cy', 'di', 'ed', 'flo', 'gus', 'hal'];
const STEPS = 150;
const HOUR = 3_600_000;

/** Five nodes whose clocks are hours apart and run at different speeds, and what their subscribers do. */
class World {
  seats = [];
  nodes = [];
  writes = 0;

  constructor(options) {
    this.network = new Network(options);
    this.random = this.network.random;
    for (let i = 0; i < 5; i++) this.nodes.push(this.newNode());
  }

  newNode() {
    const { between, next } = this.random;
    return this.network.addNode({ skew: between(-HOUR, HOUR), rate: 0.98 + 0.04 * next() });
  }

  get openSeats() {
    return this.seats.filter(({ status, node }) => status !== 'left' && !node.isDead);
  }

  truth(topic) {
    const counts = {};
    for (const seat of this.openSeats)
      if (seat.topic === topic && seat.key) counts[seat.key] = (counts[seat.key] ?? 0) + 1;
    return counts;
  }

  replace(end) {
    const index = this.random.between(0, 4);
    end(this.nodes[index]);
    this.nodes[index] = this.newNode();
  }

  actions = {
    join: () => {
      const { pick, next } = this.random;
      this.seats.push(pick(this.nodes).enter(pick(TOPICS), next() < 0.85 ? pick(KEYS) : undefined));
    },
    leave: () => this.random.pick(this.openSeats)?.leave(),
    set: () => {
      const { pick } = this.random;
      const [topic, key, node] = [pick(TOPICS), pick(KEYS), pick(this.nodes)];
      node.tracker.set(topic, key, JSON.stringify({ [node.id]: ++this.writes })).catch(() => {});
    },
    gap: () => {
      const node = this.random.pick(this.nodes);
      node.gap([...node.subscriptions.keys()].filter(() => this.random.next() < 0.7));
    },
    restartStore: () => {
      for (const node of this.nodes) node.gap();
    },
    kill: () => this.replace((node) => node.kill()),
    close: () => this.replace((node) => node.close()),
    cut: () => {
      const node = this.random.pick(this.nodes);
      node.cut();
      this.network.at(this.network.time + this.random.between(10, 20_000), () => node.heal());
    },
    outage: () => {
      const end = this.network.time + this.random.between(10, 20_000);
      for (const node of this.nodes) {
        node.cut();
        this.network.at(end + this.random.between(0, 1000), () => node.heal());
      }
    },
    stall: () => this.random.pick(this.nodes).stall(this.random.between(10, 20_000)),
  };

  /** `weights` says how often each action is taken. */
  async play(weights, check = undefined) {
    const { pick, between } = this.random;
    const choices = Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name));
    for (let step = 0; step < STEPS; step++) {
      this.actions[pick(choices)]();
      await this.network.run(pick([0, 0, between(1, 40), between(1, 400), between(1, 2000)]), check);
    }
  }
}

const USE = { join: 20, leave: 12, set: 12 };
const seeds = Array.from({ length: Math.ceil(fuzz.numRuns / 5) }, (_, i) => fuzz.seed + i);
const countsOf = (members) => Object.fromEntries(members.map(({ key, count }) => [key, count]));

test('after any faults, every node lists the truth, and nothing is kept once all have left', async (t) => {
  for (const seed of seeds) {
    const world = new World({
      seed,
      hasHistory: seed % 5 < 2,
      grace: [0, 300, 5000][seed % 3],
      maxLatency: [3, 20, 150, 20][seed % 4],
    });
    const { network } = world;
    await world.play({ ...USE, gap: 4, restartStore: 2, kill: 2, close: 2, cut: 2, outage: 1, stall: 2 });
    await network.run(50_000);

    for (const topic of TOPICS) {
      const lists = world.nodes.map((node) => node.list(topic)).filter(Boolean);
      const asked = world.nodes.map((node) => node.tracker.members(topic));
      await network.run(5000);
      lists.push(...(await Promise.all(asked)));
      t.deepEqual(countsOf(lists[0]), world.truth(topic), `seed ${seed}`);
      for (const list of lists) t.deepEqual(list, lists[0], `seed ${seed}`);
    }

    for (const seat of world.openSeats) seat.leave();
    await network.run(10_000);
    for (const node of world.nodes)
      t.deepEqual([node.bytes, node.subscriptions.size, node.unreadable], [0, 1, 0], `seed ${seed}`);
  }
});

/** Plays, and gives what went wrong in any list for a member that stayed subscribed on a living node. */
async function watchMembers(seed, weights) {
  const world = new World({ seed });
  /** For each subscription, its `since` in each list that has shown it. A node's topic log stands for its list. */
  const shown = new Map();
  const faults = { hidden: new Set(), renewed: new Set() };
  function check() {
    for (const seat of world.openSeats.filter(({ status }) => status === 'joined')) {
      const sinces = shown.get(seat) ?? shown.set(seat, new Map()).get(seat);
      for (const node of world.nodes) {
        const log = node.watched.get(seat.topic);
        const member = node.list(seat.topic)?.find(({ key }) => key === seat.key);
        if (sinces.has(log) && !member) faults.hidden.add(seat.key);
        else if (sinces.has(log) && member.since !== sinces.get(log)) faults.renewed.add(seat.key);
        if (member?.count > 0) sinces.set(log, member.since);
      }
    }
  }
  await world.play({ ...USE, ...weights }, check);
  return { hidden: [...faults.hidden], renewed: [...faults.renewed], watchedMany: shown.size > 10 };
}

test('no gap, and no death of another node, hides a member even for a moment', async (t) => {
  for (const seed of seeds) {
    const outcome = await watchMembers(seed, { gap: 4, restartStore: 2, kill: 1, close: 2 });
    t.deepEqual([outcome.hidden, outcome.watchedMany], [[], true], `seed ${seed}`);
  }
});

test('nodes that close change no `since`', async (t) => {
  for (const seed of seeds)
    t.deepEqual(
      await watchMembers(seed, { close: 4 }),
      { hidden: [], renewed: [], watchedMany: true },
      `seed ${seed}`,
    );
});

test('every state that was acknowledged is kept, whatever gaps there are and whichever node wrote it', async (t) => {
  for (const seed of seeds) {
    const world = new World({ seed });
    const { network, random, nodes } = world;
    for (const key of KEYS) random.pick(nodes).enter('red', key);
    await network.run(2000);
    const truth = Object.fromEntries(KEYS.map((key) => [key, {}]));
    world.actions.set = () => {
      const [key, node] = [random.pick(KEYS), random.pick(nodes)];
      const patch = { [node.id]: ++world.writes };
      Object.assign(truth[key], patch);
      void node.tracker
        .set('red', key, JSON.stringify(patch))
        .then((wasThere) => t.true(wasThere, `seed ${seed}`));
    };
    // The first node has no gap, so one table is never lost.
    nodes[0].enter('red');
    await network.run(2000);
    world.actions.gap = () => {
      const node = random.pick(nodes.slice(1));
      // A topic that is lost before it has started is an outage, in which calls fail.
      if ([...node.subscriptions.values()].every(({ hasStarted }) => hasStarted)) node.gap();
    };
    await world.play({ set: 10, gap: 3 });
    await network.run(3000);
    for (const list of nodes.map((node) => node.list('red')).filter(Boolean))
      t.deepEqual(Object.fromEntries(list.map(({ key, state }) => [key, state])), truth, `seed ${seed}`);
  }
});

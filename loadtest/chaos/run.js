import { setTimeout as sleep } from 'node:timers/promises';
import { inject, planRounds } from './faults.js';
import { Node } from './node.js';
import { postgres } from './postgres.js';
import { Publisher, TOPICS, USERS } from './publisher.js';
import { createRandom } from './random.js';
import { Reader } from './reader.js';
import { redisOfKind } from './redis.js';

const NODES = 3;
const READERS = 3 * USERS.length;
/** For each step back to normal, once a round's faults are over. */
const PATIENCE = 30_000;

/** Runs `count` faults on Postgres or one kind of Redis, in rounds, and stops after a round with findings. */
export async function run(kind, count, { seed, verbose, tally, onRound }) {
  const random = createRandom(`${seed}:${kind}`);
  const store = kind === 'postgres' ? await postgres() : await redisOfKind(kind);
  const { counters } = store;
  const nodes = Array.from({ length: NODES }, (_, i) => new Node(`node ${i + 1}`));
  const publisher = new Publisher(nodes, random.fork(), tally, counters);
  const { database, ledgers } = publisher;
  await Promise.all(nodes.map((node) => node.open(store, { database, verbose })));
  const readers = Array.from(
    { length: READERS },
    (_, i) =>
      new Reader(i, { nodes, ledgers, random: random.fork(), tally, hasLiveQuery: counters !== undefined }),
  );
  const watches = readers.flatMap((reader) => reader.watches);
  const world = { store, nodes, readers, publisher };

  /** Waits until `complaints` gives none. */
  async function waitFor(complaints, finding = 'stuck') {
    for (const deadline = performance.now() + PATIENCE; !tally.hasFindings; await sleep(25)) {
      const left = (await complaints()).filter(Boolean);
      if (left.length === 0) return;
      if (performance.now() > deadline) for (const complaint of left) tally.find(finding, complaint);
    }
  }

  /** Like an app, it publishes again if a topic's last publish failed. */
  async function catchUp(isOrdered) {
    await waitFor(() => {
      if (!publisher.isIdle) return ['a publish is unanswered'];
      const topics = publisher.unfinished();
      publisher.publish(topics);
      return topics.map((topic) => `publishes to ${topic} are rejected`);
    });
    await waitFor(() => watches.map((watch) => watch.waitsFor(isOrdered)));
  }

  async function staleLiveQueries() {
    if (!counters.isIdle) return ['a write is unanswered'];
    const rows = await counters.rows().catch(() => undefined);
    return rows ? readers.map((reader) => reader.liveShelf.staleness(rows)) : ['the table cannot be read'];
  }

  async function settle() {
    await waitFor(() =>
      Promise.all(nodes.map(async (node) => !(await node.isHealthy()) && `${node.name} is unhealthy`)),
    );
    publisher.stop();
    // First with no further event, which would reveal a missed one to its node.
    await catchUp(false);
    if (counters) await waitFor(staleLiveQueries, 'stale live query');
    publisher.publish(TOPICS);
    await catchUp(true);
    for (const watch of watches) watch.audit();
  }

  await settle();
  for (const { faults, mayLose } of planRounds(count, random, world)) {
    if (tally.hasFindings) break;
    onRound(faults);
    const before = await store.lineage();
    for (const watch of watches) watch.losses = 0;
    publisher.start({
      quiet: TOPICS.filter(() => random.between(0, 2) === 0),
      quietAfter: random.between(300, 1500),
    });
    await inject(faults, world);
    await settle();
    for (const { name } of faults) tally.count('Faults', name);
    if (mayLose || (await store.lineage()) !== before) continue;
    for (const { name, losses } of watches)
      if (losses > 0) tally.find('needless loss', `${name}: ${store.name} had every event`);
  }

  await Promise.all(readers.map((reader) => reader.stop()));
  await Promise.all(nodes.map((node) => node.close()));
  await store.stop();
}

import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Ledger } from './ledger.js';

export const USERS = ['ana', 'bo', 'cy', 'di'];
export const ROOMS = ['room-1', 'room-2', 'room-3', 'room-4'];
export const TOPICS = [...ROOMS, 'inbox', ...USERS.map((user) => `own-${user}`)];
const INTERVAL = 40;

/** Publishes to every topic through any node, without waiting for answers, and keeps the ledgers. */
export class Publisher {
  ledgers = new Map(TOPICS.map((topic) => [topic, new Ledger(topic)]));
  /** Holds each topic's last number, which is the state that `live` and `snapshot` read. */
  database = mkdtempSync(join(tmpdir(), 'molinillo-chaos-'));
  #nodes;
  #random;
  #tally;
  #unanswered = new Set();
  #timer;
  #counters;

  /** `counters` is given on Postgres, where some events are published in transactions. */
  constructor(nodes, random, tally, counters) {
    this.#counters = counters;
    this.#nodes = nodes;
    this.#random = random;
    this.#tally = tally;
    process.on('exit', () => rmSync(this.database, { recursive: true, force: true }));
    for (const ledger of this.ledgers.values()) this.#commit(ledger);
  }

  get isIdle() {
    return this.#unanswered.size === 0;
  }

  /** `quiet` topics stop after `quietAfter` ms, so that their last event can fall into a fault. */
  start({ quiet, quietAfter }) {
    const began = performance.now();
    const busy = TOPICS.filter((topic) => !quiet.includes(topic));
    this.#timer = setInterval(() => {
      const isEarly = performance.now() - began < quietAfter;
      const topics = isEarly ? TOPICS : busy;
      const contents = Array.from({ length: this.#random.between(1, 2) }, () => ({
        to: this.#random.pick(USERS),
      }));
      this.publish(topics, contents, this.#counters && this.#pickTransaction());
      if (isEarly) this.#counters?.write(this.#random);
    }, INTERVAL);
  }

  /** Publishes to every topic in a transaction that commits after `ms`, behind many later ones. */
  holdTransaction(ms) {
    this.publish(TOPICS, undefined, { holdMs: ms, rollsBack: false });
  }

  stop() {
    clearInterval(this.#timer);
  }

  /** The topics whose last event is not known to have been published. */
  unfinished() {
    return TOPICS.filter((topic) => {
      const ledger = this.ledgers.get(topic);
      return ledger.last > 0 && !ledger.isAccepted(ledger.last);
    });
  }

  /** Sends `contents` to each of the topics. By default that is one event to each user. */
  publish(topics, contents = USERS.map((to) => ({ to })), transaction = undefined) {
    const running = this.#nodes.filter((node) => node.isRunning);
    if (running.length === 0 || topics.length === 0) return;
    const events = topics.flatMap((topic) => {
      const ledger = this.ledgers.get(topic);
      const sent = ledger.send(...contents);
      this.#commit(ledger);
      return sent;
    });
    if (transaction?.rollsBack)
      for (const { topic, n } of events) this.ledgers.get(topic).events[n].isRolledBack = true;
    this.#unanswered.add(events);
    void this.#random
      .pick(running)
      .ask(transaction ? 'publishInTransaction' : 'publish', events, transaction)
      // A node that was killed may have published any of them.
      .catch(() => [])
      .then((accepted) => {
        for (const [i, { topic, n }] of events.entries()) {
          if (accepted[i]) this.ledgers.get(topic).accept(n);
          this.#tally.count('Publishes', accepted[i] ? 'accepted' : 'rejected or unanswered');
          if (transaction)
            this.#tally.count(
              'Of those, in a transaction that',
              transaction.rollsBack ? 'rolls back' : 'commits',
            );
        }
        this.#unanswered.delete(events);
      });
  }

  /** Half of the publishes have none. The others stay open for different times, and so commit out of order. */
  #pickTransaction() {
    if (this.#random.between(0, 1) === 0) return undefined;
    return { holdMs: this.#random.pick([0, 30, 150]), rollsBack: this.#random.between(0, 4) === 0 };
  }

  #commit({ topic, last }) {
    const draft = join(this.database, 'draft');
    writeFileSync(draft, String(last));
    renameSync(draft, join(this.database, topic));
  }
}

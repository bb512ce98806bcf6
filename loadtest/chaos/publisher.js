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

  constructor(nodes, random, tally) {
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
      const topics = performance.now() - began < quietAfter ? TOPICS : busy;
      const contents = Array.from({ length: this.#random.between(1, 2) }, () => ({
        to: this.#random.pick(USERS),
      }));
      this.publish(topics, contents);
    }, INTERVAL);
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
  publish(topics, contents = USERS.map((to) => ({ to }))) {
    const running = this.#nodes.filter((node) => node.isRunning);
    if (running.length === 0 || topics.length === 0) return;
    const events = topics.flatMap((topic) => {
      const ledger = this.ledgers.get(topic);
      const sent = ledger.send(...contents);
      this.#commit(ledger);
      return sent;
    });
    this.#unanswered.add(events);
    void this.#random
      .pick(running)
      .ask('publish', events)
      // A node that was killed may have published any of them.
      .catch(() => [])
      .then((accepted) => {
        for (const [i, { topic, n }] of events.entries()) {
          if (accepted[i]) this.ledgers.get(topic).accept(n);
          this.#tally.count('Publishes', accepted[i] ? 'accepted' : 'rejected or unanswered');
        }
        this.#unanswered.delete(events);
      });
  }

  #commit({ topic, last }) {
    const draft = join(this.database, 'draft');
    writeFileSync(draft, String(last));
    renameSync(draft, join(this.database, topic));
  }
}

import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BOARDS } from './boards.js';
import { Member, ROOMS, VISITS } from './clients.js';

const TICK_MS = 100;
/** Each room gets an event every two seconds. */
const ROOMS_PER_TICK = 5;
/** Each board changes every five seconds. */
const BOARDS_PER_TICK = 2;
/** One member in this many also has a live query and a presence. */
const WATCHER_EVERY = 5;
const SETTLE_TIMEOUT_MS = 15_000;
const FLOOD_PER_TICK = 2;
const SWAPS_PER_TICK = 10;
const JOINING_AT_ONCE = 100;
const VISIT_TIMEOUT_MS = 90_000;

/** Healthy sockets that stay to the end, and the visitors that come and go around them. */
export class Crowd {
  /** How often each thing went wrong. */
  failures = new Map();
  visits = Object.fromEntries(Object.keys(VISITS).map((name) => [name, 0]));
  swaps = 0;
  #members = [];
  #visiting = new Set();
  #ticks = 0;

  constructor(server) {
    this.server = server;
  }

  /** Nothing is published yet, so each member's first subscription must see every event of its room. */
  async gather(count) {
    while (this.#members.length < count) {
      const length = Math.min(JOINING_AT_ONCE, count - this.#members.length);
      await Promise.all(Array.from({ length }, () => this.#addMember()));
    }
  }

  /** One tenth of a second of load. A slow machine gets fewer ticks, not a backlog. */
  async tick() {
    for (const [name, { rate }] of Object.entries(VISITS)) {
      const due = (ticks) => Math.ceil((ticks * rate * TICK_MS) / 1000);
      for (let i = due(this.#ticks); i < due(this.#ticks + 1); i++) this.#visit(name);
    }
    for (let i = 0; i < SWAPS_PER_TICK; i++) this.#swap(this.#members[randomInt(this.#members.length)]);
    await this.#publish();
  }

  /** Lets the visitors finish, and checks that each member has its room's last event. */
  async settle() {
    while (this.#visiting.size > 0) await this.#publish();
    const heads = await this.server.call('ask', 'heads');
    await Promise.allSettled(this.#members.map((member) => member.roundTrip()));
    for (const { subscriptions } of this.#members) {
      for (const { topic, last } of subscriptions.values())
        if (last !== undefined && last !== (heads[topic] ?? 0)) this.#fail('member', 'A sequence ends early');
    }
    await this.#settleViews();
  }

  /** Every view must end on the server's state, in which only those who stayed are present. */
  async #settleViews() {
    const views = this.#members.flatMap((member) => [...member.views.values()]);
    const stayers = views.filter(({ name }) => name === 'presence');
    const deadline = performance.now() + SETTLE_TIMEOUT_MS;
    let faults;
    do {
      await sleep(TICK_MS);
      const truth = await this.server.call('ask', 'truth');
      faults = views.filter((view) => !view.isCurrent(truth)).map(({ name }) => [name, 'A view ends stale']);
      const expected = stayers.map(({ board, user }) => `${board} ${user} 1`);
      const present = BOARDS.flatMap((id) =>
        truth.members[id].map(({ key, count }) => `${id} ${key} ${count}`),
      );
      if (present.sort().join() !== expected.sort().join())
        faults.push(['presence', 'A ghost or an absentee']);
    } while (faults.length > 0 && performance.now() < deadline);
    for (const [who, message] of faults) this.#fail(who, message);
  }

  leave(keep = 0) {
    for (const member of this.#members.splice(keep)) member.close();
  }

  async #addMember() {
    const member = new Member(this.server.port);
    const isWatcher = this.#members.length % WATCHER_EVERY === 0;
    this.#members.push(member);
    await member.join();
    member.ended.then((error) => this.#fail('member', error.message));
    member.subscriptions.get(member.subscribe()).last = 0;
    // The second is swapped now and then. It is there from the start, so that their number stays the same.
    member.subscribe();
    if (isWatcher) member.watch();
    await member.roundTrip();
  }

  #swap(member) {
    member.unsubscribe([...member.subscriptions.keys()].at(-1));
    member.subscribe();
    if (member.views.size > 0) {
      for (const id of member.views.keys()) member.unsubscribe(id);
      member.watch();
    }
    this.swaps++;
  }

  async #publish() {
    const firstBoard = (this.#ticks * BOARDS_PER_TICK) % BOARDS.length;
    const boards = BOARDS.slice(firstBoard, firstBoard + BOARDS_PER_TICK);
    const first = (this.#ticks++ * ROOMS_PER_TICK) % ROOMS.length;
    const topics = [...ROOMS.slice(first, first + ROOMS_PER_TICK), ...Array(FLOOD_PER_TICK).fill('flood')];
    await Promise.all([
      this.server.call('ask', 'publish', topics),
      this.server.call('ask', 'edit', boards),
      sleep(TICK_MS),
    ]);
  }

  #whilePublished = async (floodEvents) => {
    const end = this.#ticks + floodEvents / FLOOD_PER_TICK;
    while (this.#ticks <= end) await sleep(TICK_MS);
  };

  async #visit(name) {
    const member = new Member(this.server.port);
    this.#visiting.add(member);
    let timer;
    const timeout = new Promise((_, reject) => {
      timer = setTimeout(() => reject(new Error('The server did not react')), VISIT_TIMEOUT_MS);
    });
    try {
      await Promise.race([VISITS[name].run(member, { whilePublished: this.#whilePublished }), timeout]);
      this.visits[name]++;
    } catch (error) {
      this.#fail(name, error.message);
    }
    clearTimeout(timer);
    member.close();
    this.#visiting.delete(member);
  }

  #fail(who, message) {
    const key = `${who}: ${message}`;
    this.failures.set(key, (this.failures.get(key) ?? 0) + 1);
  }
}

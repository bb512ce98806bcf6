// Nodes and a store in virtual time, so that a seed decides every delay and fault.
import { Tracker } from '../../lib/pubsub/presence/tracker.js';

export function seeded(seed) {
  let state = seed * 2654435761;
  const next = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const between = (low, high) => low + Math.floor(next() * (high - low + 1));
  return { next, between, pick: (items) => items[between(0, items.length - 1)] };
}

export class Network {
  time = 0;
  /** Every message that the store has taken, as `{ topic, message }`. */
  log = [];
  nodes = [];
  /** Sorted so that the next one is last. */
  #tasks = [];

  constructor({
    seed = 1,
    grace = 5000,
    nodeTimeout = 15_000,
    maxLatency = 20,
    maxBytes = undefined,
    hasHistory = false,
  } = {}) {
    Object.assign(this, { random: seeded(seed), grace, nodeTimeout, maxLatency, maxBytes, hasHistory });
  }

  at(time, run) {
    const task = { time, run, cancel: () => (task.run = undefined) };
    this.#tasks.splice(this.#tasks.findLastIndex((other) => other.time > time) + 1, 0, task);
    return task;
  }

  /** `check` is called after each task. */
  async run(duration, check = undefined) {
    const end = this.time + duration;
    for (await settle(); this.#tasks.at(-1)?.time <= end;) {
      const { time, run } = this.#tasks.pop();
      if (!run) continue;
      this.time = Math.max(this.time, time);
      run();
      await settle();
      check?.();
    }
    this.time = end;
  }

  addNode(options = {}) {
    const node = new Node(this, `node-${this.nodes.length}`, options);
    this.nodes.push(node);
    return node;
  }

  messagesOf(topic) {
    return this.log.filter((entry) => entry.topic === topic).map(({ message }) => message);
  }

  append(topic, message) {
    this.log.push({ topic, message });
    for (const node of this.nodes) node.deliver(topic, message);
  }
}

async function settle() {
  for (let i = 0; i < 6; i++) await null;
}

class Node {
  isDead = false;
  isCut = false;
  bytes = 0;
  unreadable = 0;
  /** By the broker's topic. */
  subscriptions = new Map();
  /** By the application's topic, for those that have subscribers here. */
  watched = new Map();
  #arrivals = { up: 0, down: 0 };
  #stalledUntil = 0;

  constructor(network, id, { skew = 0, rate = 1, ...options }) {
    Object.assign(this, { network, id });
    const clock = {
      now: () => network.time * rate - skew,
      wallTime: () => Math.round(1e12 + network.time * rate + skew),
      after: (delay, callback) => this.#locally(network.time + delay / rate, callback),
    };
    const { grace, nodeTimeout, maxBytes } = network;
    const charge = (bytes) => (this.bytes += bytes);
    const onUnreadable = () => this.unreadable++;
    const settings = { id, broker: this, clock, hasPeers: true, grace, nodeTimeout, charge, onUnreadable };
    this.tracker = new Tracker({ ...settings, ...options }, maxBytes);
  }

  /** A subscriber, which is a member if it has a key. */
  enter(topic, key = undefined, state = {}) {
    const log = this.watched.get(topic) ?? this.#watch(topic);
    const membership = key && this.tracker.join(topic, key, JSON.stringify(state));
    const seat = { node: this, topic, key, status: key ? 'joining' : 'watching', error: undefined };
    log.readers++;
    seat.leave = () => {
      if (seat.status === 'left') return;
      seat.status = 'left';
      membership?.leave();
      if (--log.readers > 0 || this.watched.get(topic) !== log) return;
      this.watched.delete(topic);
      this.tracker.unsubscribe(topic);
    };
    membership?.joined.then(
      () => (seat.status = seat.status === 'left' ? 'left' : 'joined'),
      (error) => ((seat.error = error), seat.leave()),
    );
    return seat;
  }

  /** Undefined unless subscribers here have a list. */
  list(topic) {
    return this.watched.get(topic)?.hasStarted ? this.tracker.list(topic) : undefined;
  }

  keys(topic) {
    return this.list(topic)?.map(({ key }) => key);
  }

  kill() {
    this.isDead = true;
  }

  close() {
    void this.tracker.close();
    this.isDead = true;
  }

  /** The process does nothing for a while, and loses nothing. */
  stall(duration) {
    this.#stalledUntil = this.network.time + duration;
  }

  /** The broker loses its place in these topics. */
  gap(topics = [...this.subscriptions.keys()]) {
    for (const topic of topics) {
      const subscription = this.subscriptions.get(topic);
      if (!subscription || subscription.isLost) continue;
      subscription.isLost = true;
      this.#travel('down', () => this.#lose(topic, subscription));
    }
  }

  cut() {
    this.isCut = true;
    this.gap();
  }

  heal() {
    this.isCut = false;
  }

  publish(topic, event) {
    const message = JSON.parse(JSON.stringify(event));
    return new Promise((resolve, reject) => {
      this.#travel('up', () => {
        // A publish that fails may have been stored all the same.
        const hasFailed = this.isCut;
        if (!hasFailed || this.network.random.next() < 0.1) this.network.append(topic, message);
        this.#travel('down', hasFailed ? () => reject(new Error('The link is cut.')) : resolve);
      });
    });
  }

  subscribe(topic, listener) {
    if (this.subscriptions.has(topic)) throw new Error(`${this.id} has subscribed to ${topic} twice.`);
    const subscription = { listener, isListening: false, isLost: false };
    this.subscriptions.set(topic, subscription);
    this.#travel('up', () => {
      if (subscription.isLost || this.subscriptions.get(topic) !== subscription) return;
      if (this.isCut) return this.gap([topic]);
      subscription.isListening = true;
      const offset = this.network.hasHistory ? this.network.messagesOf(topic).length : 0;
      this.#tell(topic, subscription, () => {
        subscription.hasStarted = true;
        listener.start({ epoch: '', offset, key: '' });
      });
    });
  }

  async read(topic, _, after, until) {
    return this.network.messagesOf(topic).slice(after, until);
  }

  unsubscribe(topic) {
    this.subscriptions.delete(topic);
  }

  deliver(topic, message) {
    const subscription = this.subscriptions.get(topic);
    if (subscription?.isListening && !subscription.isLost)
      this.#tell(topic, subscription, () => subscription.listener.event(message));
  }

  #tell(topic, subscription, call) {
    this.#travel('down', () => this.subscriptions.get(topic) === subscription && call());
  }

  #lose(topic, subscription) {
    if (this.subscriptions.get(topic) !== subscription) return;
    this.subscriptions.delete(topic);
    subscription.listener.lost();
  }

  #watch(topic) {
    const log = {
      readers: 0,
      hasStarted: false,
      start: () => (log.hasStarted = true),
      event() {},
      lost: () => this.watched.delete(topic),
    };
    this.watched.set(topic, log);
    this.tracker.subscribe(topic, log);
    return log;
  }

  /** Each direction keeps its order, as a connection does. */
  #travel(direction, arrive) {
    const { network } = this;
    const at = Math.max(
      this.#arrivals[direction],
      network.time + network.random.between(1, network.maxLatency),
    );
    this.#arrivals[direction] = Math.max(at, this.#stalledUntil + 1);
    if (direction === 'up') network.at(this.#arrivals.up, arrive);
    else this.#locally(this.#arrivals.down, arrive);
  }

  #locally(time, run) {
    let task;
    const attempt = () => {
      if (this.isDead) return;
      if (this.network.time < this.#stalledUntil) task = this.network.at(this.#stalledUntil, attempt);
      else run();
    };
    task = this.network.at(time, attempt);
    return { cancel: () => task.cancel() };
  }
}

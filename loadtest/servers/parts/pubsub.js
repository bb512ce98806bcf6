const DONE = { done: true, value: undefined };

class Listener {
  #queue = [];
  #waiting;
  #topic;

  constructor(topic) {
    this.#topic = topic.add(this);
  }

  push(value) {
    if (this.#waiting) this.#wake({ done: false, value });
    else this.#queue.push(value);
  }

  next() {
    if (this.#queue.length > 0) return Promise.resolve({ done: false, value: this.#queue.shift() });
    return new Promise((resolve) => (this.#waiting = resolve));
  }

  async return() {
    this.#topic.delete(this);
    this.#wake(DONE);
    return DONE;
  }

  [Symbol.asyncIterator]() {
    return this;
  }

  #wake(step) {
    this.#waiting?.(step);
    this.#waiting = undefined;
  }
}

/** The least a pub/sub can do, so that graphql-ws is not charged for somebody else's. */
export function createMinimalPubSub() {
  const topics = new Map();
  return {
    subscribe(name) {
      if (!topics.has(name)) topics.set(name, new Set());
      return new Listener(topics.get(name));
    },
    publish(name, events) {
      for (const event of events) for (const listener of topics.get(name) ?? []) listener.push(event);
    },
  };
}

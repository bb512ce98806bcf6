import { setTimeout as sleep } from 'node:timers/promises';
import { answerToEvent, eventAt, operationId, subscriptionTo } from '../app/operations.js';
import { Subscriber } from './subscriber.js';

const CONCURRENT_JOINS = 100;
const PROBE_INTERVAL_MS = 250;

/** The subscribers of one room, spread over some nodes. Events are published on the first node. */
export class Audience {
  /** `(sequence)`, for each delivery once it has been checked. */
  onDelivery;
  #nodes;
  #field;
  #subscribers = [];
  #answers = new Map();
  #published = 0;
  #deliveries = 0;
  #upToDate = 0;
  #waiting;
  #error;

  constructor(nodes, field) {
    this.#nodes = nodes;
    this.#field = field;
  }

  get size() {
    return this.#subscribers.length;
  }

  get published() {
    return this.#published;
  }

  /** Adds subscribers, and resolves when each has had an event. `initPayload(index)` may give a token. */
  async join(count, initPayload) {
    const size = this.#subscribers.length + count;
    const joinSome = async () => {
      while (this.#subscribers.length < size && !this.#error) await this.#joinOne(initPayload);
    };
    await Promise.all(Array.from({ length: CONCURRENT_JOINS }, joinSome));
    await this.#probe();
  }

  /** Publishes events in one tick of the server. */
  publish(count) {
    const first = this.#published;
    for (let sequence = first; sequence < first + count; sequence++) {
      this.#answers.set(sequence, Buffer.from(answerToEvent(eventAt(this.#field, sequence))));
    }
    this.#published += count;
    this.#upToDate = 0;
    this.#nodes[0].call('publish', this.#field, first, count).catch(this.#fail);
  }

  /** Resolves when every subscriber has had every event published so far. */
  async delivered() {
    if (this.#error) throw this.#error;
    if (this.#upToDate < this.#subscribers.length) {
      await new Promise((resolve, reject) => (this.#waiting = { resolve, reject }));
    }
    this.#answers.clear();
  }

  close() {
    for (const subscriber of this.#subscribers) subscriber.close();
    this.#fail(new Error('The audience was closed'));
  }

  async #joinOne(initPayload) {
    const index = this.#subscribers.length;
    const subscriber = new Subscriber(this.#nodes[index % this.#nodes.length].port);
    this.#subscribers.push(subscriber);
    await subscriber.open(await initPayload?.(index));
    await subscriber.subscribe(operationId(index), subscriptionTo(this.#field));
    subscriber.onError = this.#fail;
    subscriber.onMessage = (bytes, start, end) => this.#receive(subscriber, bytes, start, end);
  }

  // The protocol never says that a subscription is live, so publish again whenever deliveries stall.
  async #probe() {
    this.publish(1);
    const done = this.delivered().then(() => true);
    let seen = this.#deliveries;
    while (!(await Promise.race([done, sleep(PROBE_INTERVAL_MS)]))) {
      if (seen === this.#deliveries) this.publish(1);
      seen = this.#deliveries;
    }
  }

  #receive(subscriber, bytes, start, end) {
    subscriber.accept(bytes, start, end, this.#answers);
    this.#deliveries++;
    this.onDelivery?.(subscriber.position - 1);
    if (subscriber.position === this.#published && ++this.#upToDate === this.#subscribers.length) {
      this.#waiting?.resolve();
    }
  }

  #fail = (error) => {
    this.#error ??= error;
    this.#waiting?.reject(error);
  };
}

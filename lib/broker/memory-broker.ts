import type { Broker, BrokerHost, TopicListener } from './broker.js';
import { MemoryTopic, MemoryTopics } from './memory-topics.js';

const DONE = Promise.resolve();

class Topic extends MemoryTopic {
  listener: TopicListener | undefined;
}

class MemoryBroker implements Broker {
  readonly #topics = new MemoryTopics((name) => new Topic(name));
  #isClosed = false;

  get healthy(): boolean {
    return !this.#isClosed;
  }

  open({ history }: BrokerHost): void {
    if (history) this.#topics.keepAtLeast(history);
  }

  publish(name: string, event: unknown): Promise<void> {
    if (this.#isClosed) return Promise.reject(new Error('Cannot publish: the broker is closed.'));

    // A topic that is not here has given out no cursor, so nobody could ever ask for this event.
    const topic = this.#topics.find(name);
    if (!topic) return DONE;

    this.#topics.append(topic, event);
    topic.listener?.event(event);
    return DONE;
  }

  subscribe(name: string, listener: TopicListener): void {
    if (this.#isClosed) return listener.lost();
    const topic = this.#topics.retain(name);
    topic.listener = listener;
    listener.start(topic.head);
  }

  unsubscribe(name: string): void {
    const topic = this.#topics.find(name);
    if (!topic?.listener) return;
    topic.listener = undefined;
    this.#topics.release(topic);
  }

  async read(
    name: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes = Infinity,
  ): Promise<unknown[] | undefined> {
    return this.#topics.read(name, epoch, after, until, maxBytes);
  }

  /** There is no other node to tell. */
  disconnectUser(): Promise<void> {
    return DONE;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#topics.close();
    return DONE;
  }
}

/** The broker of a single node. Listeners are called synchronously, and get each event by reference. */
export function memoryBroker(): Broker {
  return new MemoryBroker();
}

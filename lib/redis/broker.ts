import type { Broker, BrokerHost, TopicListener } from '../realtime/broker.js';
import { detached } from '../support/detached.js';
import { encodeEvent } from './codec.js';
import type { Endpoint } from './endpoint.js';
import { createNames, topicId } from './names.js';
import { RedisNode } from './node.js';

/**
 * The Broker interface over a node, which exists only between `open` and `close`. What outlives a call is started
 * outside the caller's async context.
 */
export class RedisBroker implements Broker {
  readonly #endpoint: Endpoint;
  readonly #prefix: string;
  #node: RedisNode | undefined;
  #closed: Promise<void> | undefined;

  constructor(endpoint: Endpoint, prefix: string) {
    this.#endpoint = endpoint;
    this.#prefix = endpoint.keyPrefix + prefix;
  }

  get healthy(): boolean {
    return this.#node?.shard.healthy ?? false;
  }

  open(host: BrokerHost): void {
    if (this.#node || this.#closed) throw new Error('A Redis broker serves one pub/sub. Make another.');
    const names = createNames(this.#prefix, this.#endpoint.db);
    detached(() => (this.#node = new RedisNode(this.#endpoint, names, host)));
  }

  async publish(topic: string, event: unknown): Promise<void> {
    await this.#openNode().outbox.publish(topicId(topic), encodeEvent(event));
  }

  subscribe(topic: string, listener: TopicListener): void {
    detached(() => (this.#node ? this.#node.feeds.subscribe(topicId(topic), listener) : listener.lost()));
  }

  unsubscribe(topic: string): void {
    detached(() => this.#node?.feeds.unsubscribe(topicId(topic)));
  }

  async read(
    topic: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes?: number,
  ): Promise<unknown[] | undefined> {
    const node = this.#node;
    await node?.shard.commands.started;
    return node?.store.read(topicId(topic), epoch, after, until, maxBytes);
  }

  async disconnectUser(id: string): Promise<void> {
    await this.#openNode().disconnectUser(id);
  }

  close(): Promise<void> {
    const node = this.#node;
    this.#node = undefined;
    return (this.#closed ??= node?.close() ?? Promise.resolve());
  }

  #openNode(): RedisNode {
    if (!this.#node) throw new Error(`The Redis broker is ${this.#closed ? 'closed' : 'not open yet'}.`);
    return this.#node;
  }
}

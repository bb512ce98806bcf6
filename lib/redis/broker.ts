import type { Broker, BrokerHost, TopicListener } from '../broker/broker.js';
import { detached } from '../support/detached.js';
import type { ClusterEndpoint } from './cluster/endpoint.js';
import { encodeEvent } from './codec.js';
import type { Endpoint } from './endpoint.js';
import { topicId } from './names.js';
import { RedisNode } from './node.js';

/**
 * The Broker interface over a node, which exists only between `open` and `close`. What outlives a call is started
 * outside the caller's async context.
 */
export class RedisBroker implements Broker {
  readonly #endpoint: Endpoint | ClusterEndpoint;
  readonly #prefix: string;
  #node: RedisNode | undefined;
  #closed: Promise<void> | undefined;

  constructor(endpoint: Endpoint | ClusterEndpoint, prefix: string) {
    this.#endpoint = endpoint;
    this.#prefix = endpoint.keyPrefix + prefix;
  }

  get healthy(): boolean {
    return this.#node?.healthy ?? false;
  }

  open(host: BrokerHost): void {
    if (this.#node || this.#closed) throw new Error('A Redis broker serves one pub/sub. Make another.');
    detached(() => (this.#node = new RedisNode(this.#endpoint, this.#prefix, host)));
  }

  async publish(topic: string, event: unknown): Promise<void> {
    const id = topicId(topic);
    await this.#openNode().partitionOf(id).outbox.publish(id, encodeEvent(event));
  }

  subscribe(topic: string, listener: TopicListener): void {
    const id = topicId(topic);
    detached(() => (this.#node ? this.#node.partitionOf(id).feeds.subscribe(id, listener) : listener.lost()));
  }

  unsubscribe(topic: string): void {
    const id = topicId(topic);
    detached(() => this.#node?.partitionOf(id).feeds.unsubscribe(id));
  }

  async read(
    topic: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes?: number,
  ): Promise<unknown[] | undefined> {
    const id = topicId(topic);
    return this.#node?.partitionOf(id).store.read(id, epoch, after, until, maxBytes);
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

import type { HistoryLimits, TopicHead } from '../broker/broker.js';
import { MemoryTopic, MemoryTopics } from '../broker/memory-topics.js';
import type { EventRange, Publication } from '../broker/remote/driver.js';
import { type Arrivals, latestFromOthers, mergeArrivals, NO_ARRIVALS, oneArrival } from './arrivals.js';
import { encodeMessage } from './channel.js';
import { machineTime } from './machine-time.js';
import type { PrimaryMessage } from './protocol.js';

/** The way to one process. Both methods take an encoded `PrimaryMessage`. */
export interface Recipient {
  /** May drop the event, if it tells the process of the gap later. */
  sendEvent(body: Buffer): void;
  sendControl(body: Buffer): void;
}

/** One broker, in any process of the cluster. */
export interface StoreNode {
  readonly id: number;
  readonly recipient: Recipient;
  readonly topics: Set<Topic>;
}

interface KeptEvent {
  /** The bytes as Latin-1. A Buffer would cost more than a small event, and pin the chunk that it came in. */
  readonly payload: string;
  readonly by: number;
  readonly at: number;
  /** The topic's arrivals before this event. */
  readonly earlier: Arrivals;
}

class Topic extends MemoryTopic {
  listeners: readonly StoreNode[] = [];

  constructor(
    name: string,
    public arrivals: Arrivals,
  ) {
    super(name);
  }
}

/** The store of `clusterBroker`, in the primary. It numbers, keeps and forwards events, and never decodes one. */
export class Store {
  /** The processes that get control messages. */
  readonly recipients = new Set<Recipient>();
  /** The arrivals of all forgotten topics. A new topic starts with them, since it may be one of those. */
  #forgotten = NO_ARRIVALS;
  #nodeCount = 0;
  readonly #topics = new MemoryTopics<Topic>(
    (name) => new Topic(name, this.#forgotten),
    (topic) => {
      this.#forgotten = mergeArrivals(this.#forgotten, topic.arrivals);
    },
  );

  /** There is one history, with the highest limits that any broker has asked for. */
  keepAtLeast(history: HistoryLimits): void {
    this.#topics.keepAtLeast(history);
  }

  addNode(recipient: Recipient): StoreNode {
    this.#nodeCount++;
    return { id: this.#nodeCount, recipient, topics: new Set() };
  }

  removeNode(node: StoreNode): void {
    for (const topic of node.topics) this.leave(node, topic.name);
  }

  append(node: StoreNode, { id, payload }: Publication): void {
    const known = this.#topics.find(id);
    // With history on, a subscription may be on its way here, and must get what is published meanwhile.
    if (!known && !this.#topics.hasHistory) return;
    const topic = known ?? this.#topics.retain(id);
    this.#keep(topic, node, payload);
    if (!known) this.#topics.release(topic);
    if (topic.listeners.length === 0) return;

    const { epoch, offset } = topic;
    const body = encodeMessage({ type: 'event', topic: id, epoch, offset, payload } satisfies PrimaryMessage);
    for (const listener of topic.listeners) listener.recipient.sendEvent(body);
  }

  listen(node: StoreNode, id: string): TopicHead {
    return this.#addListener(node, id).head;
  }

  /** Gives the head before the first event that another node published from `since` on, if that event is kept. */
  join(node: StoreNode, id: string, since: number): TopicHead | undefined {
    const topic = this.#addListener(node, id);
    if (latestFromOthers(topic.arrivals, node.id) < since) return topic.head;
    for (let entry = topic.first; entry; entry = entry.next) {
      const { by, at, earlier } = entry.event as KeptEvent;
      if (by === node.id || at < since) continue;
      const isFirst = latestFromOthers(earlier, node.id) < since;
      return isFirst ? { ...topic.head, offset: entry.offset - 1 } : undefined;
    }
    return undefined;
  }

  leave(node: StoreNode, id: string): void {
    const topic = this.#topics.find(id);
    if (!topic || !node.topics.delete(topic)) return;
    topic.listeners = topic.listeners.filter((listener) => listener !== node);
    if (topic.listeners.length === 0) this.#topics.release(topic);
  }

  read({ id, epoch, after, until }: EventRange, maxBytes: number): Buffer[] | undefined {
    const events = this.#topics.read(id, epoch, after, until, maxBytes) as KeptEvent[] | undefined;
    if (!events) return undefined;
    // The history stops after the event that passes `maxBytes`, and a driver must stop before it.
    const bytes = events.reduce((sum, { payload }) => sum + payload.length, 0);
    if (bytes > maxBytes && events.length > 1) events.pop();
    return events.map(({ payload }) => Buffer.from(payload, 'latin1'));
  }

  broadcast(message: Buffer): void {
    const body = encodeMessage({ type: 'control', message } satisfies PrimaryMessage);
    for (const recipient of this.recipients) recipient.sendControl(body);
  }

  #addListener(node: StoreNode, id: string): Topic {
    const topic = this.#topics.retain(id);
    if (node.topics.has(topic)) return topic;
    node.topics.add(topic);
    topic.listeners = topic.listeners.concat(node);
    return topic;
  }

  #keep(topic: Topic, node: StoreNode, payload: Buffer): void {
    if (!this.#topics.hasHistory) return this.#topics.append(topic, undefined);
    const at = machineTime(performance.now());
    const event: KeptEvent = {
      payload: payload.toString('latin1'),
      by: node.id,
      at,
      earlier: topic.arrivals,
    };
    topic.arrivals = mergeArrivals(topic.arrivals, oneArrival(node.id, at));
    this.#topics.append(topic, event);
  }
}

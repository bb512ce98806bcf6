import type { SourceOptions } from '../../pubsub/source-options.js';
import { LinkedList, type ListNode } from '../../support/linked-list.js';
import type { NumberedEvent } from './cursor-tracker.js';

export interface WaitingEvent extends NumberedEvent {
  readonly key: unknown;
  /** The options whose filter passed the event. */
  readonly filteredUnder: SourceOptions;
  readonly bytes: number;
  /** The conflater's count of ticks when the event came. */
  readonly queuedAt: number;
}

/**
 * The events that wait for one `latest` subscriber, in the order they came. Once the client is behind, an event replaces
 * the one of its topic and key. Events leave in rounds, or a busy key would be pushed to the back for ever.
 */
export class ConflationQueue {
  isConflating = false;
  bytes = 0;
  /** The round that is being sent. Nothing in it is replaced. */
  #leaving = new LinkedList<WaitingEvent>();
  #arriving = new LinkedList<WaitingEvent>();
  /** The events of `#arriving`, by topic and key. Kept only while the queue conflates. */
  #byKey: Map<unknown, ListNode<WaitingEvent>>[] = [];

  get size(): number {
    return this.#leaving.size + this.#arriving.size;
  }

  /** How many different keys are known to wait. */
  get keys(): number {
    return this.isConflating ? this.#arriving.size : 0;
  }

  get oldest(): WaitingEvent | undefined {
    return this.#leaving.first ?? this.#arriving.first;
  }

  add(event: WaitingEvent): void {
    const node = this.#arriving.add(event);
    this.bytes += event.bytes;
    if (!this.isConflating) return;
    this.#byKey[event.topicIndex] ??= new Map();
    const nodes = this.#byKey[event.topicIndex];
    const replaced = nodes.get(event.key);
    nodes.set(event.key, node);
    replaced?.remove();
    this.bytes -= replaced?.item.bytes ?? 0;
  }

  take(): WaitingEvent | undefined {
    if (this.#leaving.size === 0) {
      [this.#leaving, this.#arriving] = [this.#arriving, this.#leaving];
      this.#byKey = [];
    }
    const event = this.#leaving.shift();
    this.bytes -= event?.bytes ?? 0;
    if (this.size === 0) this.isConflating = false;
    return event;
  }

  /** Keeps only the latest event of each key, from now until the queue is empty. */
  conflate(): void {
    if (this.isConflating) return;
    const events = [...this.#leaving, ...this.#arriving];
    this.clear();
    this.isConflating = events.length > 0;
    for (const event of events) this.add(event);
  }

  clear(): void {
    this.#leaving = new LinkedList();
    this.#arriving = new LinkedList();
    this.#byKey = [];
    this.bytes = 0;
    this.isConflating = false;
  }
}

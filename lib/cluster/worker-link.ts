import type { Duplex } from 'node:stream';
import { BYTES_PER_WRITE, Channel, encodeMessage } from './channel.js';
import type { Call, LifecycleCalls, PrimaryMessage, StoreCalls } from './protocol.js';
import type { Recipient, Store, StoreNode } from './store.js';

const MIB = 1024 * 1024;
/** While this much waits for a worker, its calls are not read. That bounds the replies, and slows its publishing. */
const PAUSE_CALLS_AT_BYTES = 8 * MIB;
/** While this much waits for a worker, it is sent no events. It reads them from the history later. */
const SKIP_EVENTS_AT_BYTES = 32 * MIB;
/** Control messages revoke access, so none is skipped. They may take this much more, once the queue is full. */
const MAX_EXTRA_CONTROL_BYTES = 8 * MIB;

/** The process at the other end, if it is a worker. A broker in the primary itself has none. */
export interface LinkedWorker extends LifecycleCalls {
  /** The worker can no longer be told of every disconnected user, so it must not go on serving. */
  onOverflow(): void;
}

/** The primary's end of a worker's pipe. It answers the worker's calls, and bounds what waits for the worker. */
export class WorkerLink implements Recipient {
  readonly #store: Store;
  readonly #worker: LinkedWorker | undefined;
  readonly #channel: Channel<Call>;
  readonly #calls: StoreCalls & Partial<LifecycleCalls>;
  /** By the number that the worker gave to each of its brokers. */
  readonly #nodes = new Map<number, StoreNode>();
  #hasSkippedEvents = false;
  #extraControlBytes = 0;

  constructor(stream: Duplex, store: Store, worker?: LinkedWorker) {
    this.#store = store;
    this.#worker = worker;
    this.#calls = { ...this.#storeCalls(), ...worker };
    this.#channel = new Channel(stream, {
      onMessage: (call) => this.#answer(call),
      onProgress: () => this.#catchUp(),
      onClose: () => this.#close(),
    });
    store.recipients.add(this);
  }

  sendEvent(body: Buffer): void {
    if (this.#channel.unsentBytes >= SKIP_EVENTS_AT_BYTES) this.#hasSkippedEvents = true;
    // Events after a gap could only wait in the worker's memory, so none is sent until the worker has been told.
    if (!this.#hasSkippedEvents) this.#send(body);
  }

  sendControl(body: Buffer): void {
    if (this.#worker && this.#channel.unsentBytes >= SKIP_EVENTS_AT_BYTES) {
      this.#extraControlBytes += BYTES_PER_WRITE + body.length;
      if (this.#extraControlBytes > MAX_EXTRA_CONTROL_BYTES) return this.#worker.onOverflow();
    }
    this.#send(body);
  }

  #send(body: Buffer): void {
    this.#channel.send(body);
    if (this.#channel.unsentBytes >= PAUSE_CALLS_AT_BYTES) this.#channel.pause();
  }

  #catchUp(): void {
    if (this.#channel.unsentBytes >= PAUSE_CALLS_AT_BYTES) return;
    if (this.#hasSkippedEvents) this.#channel.send(encodeMessage({ type: 'gap' } satisfies PrimaryMessage));
    this.#hasSkippedEvents = false;
    this.#extraControlBytes = 0;
    this.#channel.resume();
  }

  #answer({ id, method, args }: Call): void {
    const result = (this.#calls[method] as (...args: readonly unknown[]) => unknown)(...args);
    if (id === undefined) return;
    if (result instanceof Promise) void result.then((value) => this.#reply(id, value));
    else this.#reply(id, result);
  }

  #reply(id: number, result: unknown): void {
    this.#send(encodeMessage({ type: 'reply', id, result } satisfies PrimaryMessage));
  }

  #storeCalls(): StoreCalls {
    const store = this.#store;
    return {
      open: (history) => history && store.keepAtLeast(history),
      append: (broker, batch) => batch.forEach((event) => store.append(this.#nodeOf(broker), event)),
      listen: (broker, ids) => ids.map((id) => store.listen(this.#nodeOf(broker), id)),
      join: (broker, topics) => topics.map(({ id, since }) => store.join(this.#nodeOf(broker), id, since)),
      leave: (broker, ids) => ids.forEach((id) => store.leave(this.#nodeOf(broker), id)),
      close: (broker) => this.#removeNode(broker),
      read: (range, maxBytes) => store.read(range, maxBytes),
      broadcast: (message) => store.broadcast(message),
      ping: () => {},
    };
  }

  #nodeOf(broker: number): StoreNode {
    let node = this.#nodes.get(broker);
    if (!node) {
      node = this.#store.addNode(this);
      this.#nodes.set(broker, node);
    }
    return node;
  }

  #removeNode(broker: number): void {
    this.#store.removeNode(this.#nodeOf(broker));
    this.#nodes.delete(broker);
  }

  #close(): void {
    this.#store.recipients.delete(this);
    for (const broker of this.#nodes.keys()) this.#removeNode(broker);
  }
}

import { ByteWriter } from '../../protocol/byte-writer.js';
import type { Payload } from '../../protocol/payload.js';
import type { Output } from '../engine/port.js';
import type { Backlog, BacklogLimit, Backlogs } from '../support/backlogs.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import { type Deferred, deferred } from '../support/maybe-promise.js';
import { ticks } from '../support/ticks.js';
import { BYTES_PER_PAYLOAD, type Framer, type Message, MessageQueue } from './message-queue.js';

export type { Framer };

/** The socket or HTTP response under an outbox. Its owner calls `resume` when a wire that lagged can take more. */
export interface Wire extends Pick<Output, 'cork' | 'write' | 'preload'> {
  /** As `write`, for one part of a message. Undefined if the wire takes only whole messages. */
  readonly writePart?: ((bytes: Uint8Array, isFirst: boolean, isLast: boolean) => boolean) | undefined;
}

export interface OutboxOwner {
  /** The client has left too much unread, and the outbox has closed. */
  overflow(limit: BacklogLimit): void;
}

/** More than this is written at once, without waiting for the end of the tick. */
const MAX_BATCH_BYTES = 64 * 1024;
/** One tick's events may exceed the limit this many times, since the client has had no chance to read them. */
const BURST_FACTOR = 8;
/** How long a client over the limit may go without catching up at all. */
const CATCH_UP_MS = 500;
/** A wire copies what it cannot send. So a larger event goes out in parts, and the rest stays one copy for all clients. */
const MAX_WHOLE_EVENT_BYTES = 256 * 1024;
const MIN_PART_BYTES = 128 * 1024;
/** The message is framed again after each wait, so the number of its parts is bounded. */
const MAX_PARTS = 32;

/**
 * What one client is yet to be sent, in order. The events of one tick go out in one write. While the client
 * lags, messages wait here, where a shared result is one copy for all, and never in the kernel's or the wire's
 * buffers beyond what those already hold.
 */
export class Outbox extends MessageQueue implements Backlog {
  /** Set before the first message. */
  wire!: Wire;
  idleTicks = 0;
  /** The size of what the wire had to buffer; 0 while the client keeps up. */
  #bytesInWire = 0;
  readonly #limit: number;
  #isClosed = false;
  #isDue = false;
  /** The backlog when it was last found over the limit. */
  #excess: { backlog: number; timer: NodeJS.Timeout } | undefined;
  #writable: (Deferred & { isPressing: boolean }) | undefined;

  constructor(
    private readonly owner: OutboxOwner,
    backlogs: Backlogs,
  ) {
    super(backlogs);
    this.#limit = backlogs.limits.maxBufferedBytes;
  }

  get bytes(): number {
    const started = this.head?.sentBytes ? this.head.size : 0;
    return this.queuedBytes - started + this.#bytesInWire;
  }

  get isPressing(): boolean {
    for (let message = this.head; message; message = message.next)
      if (message.framer && !message.framer.paced && message.sentBytes === 0) return true;
    return this.#writable?.isPressing ?? false;
  }

  get isIdle(): boolean {
    return this.head === undefined && this.#bytesInWire === 0;
  }

  get isCongested(): boolean {
    return this.#bytesInWire > 0;
  }

  /** Sends a result with the others of this tick. `isEvent` is false for a cursor, or for a part of a query's result. */
  post(framer: Framer, payload: Payload, cursor: string | undefined, isEvent = true): void {
    const newBytes = payload.isKept ? 0 : payload.json.length + BYTES_PER_PAYLOAD;
    this.#add(framer, payload.keep(), cursor, isEvent);
    if (this.queuedBytes > MAX_BATCH_BYTES || this.queuedBytes * 2 > this.#limit) this.flush();
    this.#schedule();
    if (newBytes > 0) ticks.hold(newBytes);
  }

  /** Sends a whole message now, after all that came before it. */
  send(message: Uint8Array, framer?: Framer): void {
    this.#add(framer, message, undefined, false);
    this.#sendAdded();
  }

  /** Sends an operation's last result, if it has one, and its completion. The payload is copied only if it must wait. */
  finish(framer: Framer, payload?: Payload): void {
    if (payload) this.#add(framer, this.isIdle ? payload : payload.keep(), undefined, false);
    this.#add(framer, undefined, undefined, false);
    this.#sendAdded();
  }

  /** Undefined if the client is keeping up. Also settles when the outbox closes. */
  whenWritable(paced = false): Promise<void> | undefined {
    if (!this.isCongested) return undefined;
    this.#writable ??= { ...deferred(), isPressing: false };
    this.#writable.isPressing ||= !paced;
    return this.#writable.promise;
  }

  /** The client has read some of what the wire buffers. */
  progress(): void {
    this.idleTicks = 0;
  }

  /** The wire can take more. */
  resume(): void {
    this.#decongest();
    this.flush();
    if (!this.isCongested) this.#wakeWriters();
  }

  flush(): void {
    if (this.head === undefined || this.isCongested) return;
    if (this.head === this.tail) this.#write(false);
    else this.#writeCorked(false);
    if (!this.isCongested) return;
    if (this.tail?.isCharged === false)
      for (let message: Message | undefined = this.head; message; message = message.next)
        this.charge(message);
    this.backlogs.enforce();
  }

  preload(): number {
    return (this.head?.framer?.preload?.() ?? 0) + (this.wire.preload?.() ?? 0);
  }

  endTick(): void {
    this.#isDue = false;
    this.flush();
    if (this.head || this.#excess) this.#checkBacklog();
  }

  /** Hands the wire all that is left, congested or not, ahead of a close frame. */
  flushAll(): void {
    if (this.head) this.#writeCorked(true);
  }

  overflow(limit: BacklogLimit): void {
    this.close();
    this.owner.overflow(limit);
  }

  close(): void {
    this.#isClosed = true;
    this.#decongest();
    this.clear();
    clearTimeout(this.#excess?.timer);
    this.#wakeWriters();
  }

  #add(
    framer: Framer | undefined,
    body: Message['body'],
    cursor: string | undefined,
    isEvent: boolean,
  ): void {
    if (this.#isClosed) return;
    const message = this.enqueue(framer, body, cursor, isEvent);
    if (!this.isCongested) return;
    this.charge(message);
    if (this.backlogBytes > this.#limit * BURST_FACTOR) this.overflow('maxBufferedBytes');
    else this.backlogs.enforce();
  }

  #congest(bytes: number): void {
    if (this.#isClosed) return;
    this.#bytesInWire += bytes;
    this.backlogs.charge(bytes);
    this.backlogs.watch(this);
  }

  #decongest(): void {
    if (!this.isCongested) return;
    this.backlogs.charge(-this.#bytesInWire);
    this.backlogs.forget(this);
    this.#bytesInWire = 0;
    this.idleTicks = 0;
  }

  #sendAdded(): void {
    this.flush();
    if (this.head) this.#schedule();
  }

  #writeCorked(all: boolean): void {
    this.wire.cork(() => this.#write(all));
  }

  #write(all: boolean): void {
    const writer = ByteWriter.acquire();
    for (let message = this.head; message && (all || !this.isCongested); message = this.head) {
      const { framer, body } = message;
      // A message that has begun is finished even so, or the next one would not be readable.
      if (framer?.muted && message.sentBytes === 0) {
        this.dequeue(message);
        continue;
      }
      writer.length = 0;
      if (body instanceof Uint8Array) writer.raw(body);
      else framer?.frame(writer, body, message.cursor);
      if (writer.length > MAX_WHOLE_EVENT_BYTES && message.isEvent && this.wire.writePart) {
        this.#writeParts(message, writer.written(), all);
        continue;
      }
      this.dequeue(message);
      if (!this.wire.write(writer.written())) this.#congest(writer.length);
    }
    writer.release();
  }

  #writeParts(message: Message, bytes: Uint8Array, all: boolean): void {
    const partBytes = Math.max(MIN_PART_BYTES, Math.ceil(bytes.length / MAX_PARTS));
    while (message === this.head && (all || !this.isCongested)) {
      const start = message.sentBytes;
      const end = Math.min(start + partBytes, bytes.length);
      const isLast = end === bytes.length;
      this.markSent(message, end);
      if (isLast) this.dequeue(message);
      if (!this.wire.writePart?.(bytes.subarray(start, end), start === 0, isLast)) this.#congest(end - start);
    }
  }

  #schedule(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    ticks.add(this);
  }

  /** A client over the limit is closed unless its backlog is shrinking. */
  #checkBacklog(): void {
    const earlier = this.#excess;
    const backlog = this.backlogBytes;
    clearTimeout(earlier?.timer);
    this.#excess = undefined;
    if (backlog <= this.#limit) return;
    if (earlier && backlog >= earlier.backlog) return this.overflow('maxBufferedBytes');
    this.#excess = { backlog, timer: setBoundedTimeout(() => this.#schedule(), CATCH_UP_MS) };
  }

  #wakeWriters(): void {
    this.#writable?.resolve();
    this.#writable = undefined;
  }
}

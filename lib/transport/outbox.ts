import { ByteWriter } from '../../protocol/byte-writer.js';
import { Payload } from '../../protocol/payload.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import { detached } from '../support/detached.js';

/** The socket or HTTP response under an outbox. */
export interface Wire {
  /** Makes one system call of all that `writeAll` writes. */
  cork(writeAll: () => void, messages: 'one' | 'several'): void;
  /** Copies the bytes. Returns false if they had to be buffered; the wire then calls `resume` when it can take more. */
  write(bytes: Uint8Array): boolean;
  /** The client has left too much unread, and the outbox has closed. */
  overflow(): void;
}

/** Puts one operation's results into messages. */
export interface Framer {
  /** The client has asked to hear no more of this operation. */
  readonly muted: boolean;
  /** With no payload, writes the message that completes the operation. */
  frame(writer: ByteWriter, payload: Payload | undefined, cursor: string | undefined): void;
}

interface Entry {
  readonly framer: Framer | undefined;
  /** Bytes are a whole message. */
  readonly body: Payload | Uint8Array | undefined;
  readonly cursor: string | undefined;
  readonly size: number;
  next: Entry | undefined;
}

/** More than this is written at once, without waiting for the end of the tick. */
const MAX_BATCH_BYTES = 64 * 1024;
const BYTES_PER_ENVELOPE = 40;
/** One tick's events may exceed the limit this many times, since the client has had no chance to read them. */
const BURST_FACTOR = 8;
/** How long a client over the limit may go without catching up at all. */
const PATIENCE = 500;

let due: Outbox[] = [];

/**
 * What one client is yet to be sent, in order. The events of one tick go out in one write. While the client
 * lags, messages wait here, where a shared result is one copy for all, and never in the kernel's or the wire's
 * buffers beyond what those already hold.
 */
export class Outbox {
  #head: Entry | undefined;
  #tail: Entry | undefined;
  #bytes = 0;
  /** One large result is no backlog. */
  #largest = 0;
  #congested = false;
  #closed = false;
  #isDue = false;
  /** The backlog when it was last found over the limit. */
  #excess: { backlog: number; timer: NodeJS.Timeout } | undefined;
  #writable: { promise: Promise<void>; resolve: () => void } | undefined;

  constructor(
    private readonly wire: Wire,
    private readonly limit: number,
  ) {}

  get isIdle(): boolean {
    return this.#head === undefined && !this.#congested;
  }

  /** Sends a subscription's result with the others of this tick. */
  post(framer: Framer, payload: Payload, cursor: string | undefined): void {
    this.#add(framer, payload.keep(), cursor);
    if (this.#bytes > MAX_BATCH_BYTES || this.#bytes * 2 > this.limit) this.flush();
    this.#schedule();
  }

  /** Sends a whole message now, after all that came before it. */
  send(message: Uint8Array, framer?: Framer): void {
    this.#add(framer, message, undefined);
    this.#sendAdded();
  }

  /** Sends an operation's last result, if it has one, and its completion. The payload is copied only if it must wait. */
  finish(framer: Framer, payload?: Payload): void {
    if (payload) this.#add(framer, this.#head || this.#congested ? payload.keep() : payload, undefined);
    this.#add(framer, undefined, undefined);
    this.#sendAdded();
  }

  /** Undefined if the client is keeping up. Also settles when the outbox closes. */
  whenWritable(): Promise<void> | undefined {
    if (!this.#congested) return undefined;
    if (this.#writable === undefined) {
      let resolve!: () => void;
      const promise = new Promise<void>((settle) => (resolve = settle));
      this.#writable = { promise, resolve };
    }
    return this.#writable.promise;
  }

  /** The wire can take more. */
  resume(): void {
    this.#congested = false;
    this.flush();
    if (!this.#congested) this.#wakeWriters();
  }

  flush(): void {
    if (this.#head === undefined || this.#congested) return;
    this.wire.cork(() => this.#write(false), this.#head === this.#tail ? 'one' : 'several');
  }

  /** Hands the wire all that is left, congested or not, ahead of a close frame. */
  flushAll(): void {
    if (this.#head) this.wire.cork(() => this.#write(true), 'several');
  }

  close(): void {
    this.#closed = true;
    this.#congested = false;
    this.#head = this.#tail = undefined;
    this.#bytes = 0;
    clearTimeout(this.#excess?.timer);
    this.#wakeWriters();
  }

  #add(framer: Framer | undefined, body: Entry['body'], cursor: string | undefined): void {
    if (this.#closed) return;
    const size = BYTES_PER_ENVELOPE + (body instanceof Payload ? body.json.length : (body?.length ?? 0));
    const entry: Entry = { framer, body, cursor, size, next: undefined };
    if (this.#tail) this.#tail.next = entry;
    else this.#head = entry;
    this.#tail = entry;
    this.#bytes += size;
    if (size > this.#largest) this.#largest = size;
    if (!this.#congested) return;
    if (body instanceof Payload) body.compact();
    if (this.#bytes - this.#largest > this.limit * BURST_FACTOR) this.#overflow();
  }

  #sendAdded(): void {
    this.flush();
    if (this.#head) this.#schedule();
  }

  #write(all: boolean): void {
    const writer = ByteWriter.acquire();
    for (let entry = this.#head; entry && (all || !this.#congested); entry = this.#head) {
      const { framer, body } = entry;
      this.#head = entry.next;
      this.#bytes -= entry.size;
      if (framer?.muted) continue;
      writer.length = 0;
      if (body instanceof Uint8Array) writer.raw(body);
      else framer!.frame(writer, body, entry.cursor);
      if (!this.wire.write(writer.written())) this.#congested = !this.#closed;
    }
    writer.release();
    if (this.#head) return;
    this.#tail = undefined;
    this.#largest = 0;
  }

  #schedule(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    if (due.push(this) === 1) detached(() => setImmediate(Outbox.#endTick));
  }

  static #endTick(): void {
    const outboxes = due;
    due = [];
    for (const outbox of outboxes) {
      outbox.#isDue = false;
      outbox.flush();
      if (outbox.#head || outbox.#excess) outbox.#judge();
    }
  }

  /** A client over the limit is closed unless its backlog is shrinking. */
  #judge(): void {
    const earlier = this.#excess;
    const backlog = this.#bytes - this.#largest;
    clearTimeout(earlier?.timer);
    this.#excess = undefined;
    if (backlog <= this.limit) return;
    if (earlier && backlog >= earlier.backlog) return this.#overflow();
    this.#excess = { backlog, timer: setBoundedTimeout(() => this.#schedule(), PATIENCE) };
  }

  #overflow(): void {
    this.close();
    this.wire.overflow();
  }

  #wakeWriters(): void {
    this.#writable?.resolve();
    this.#writable = undefined;
  }
}

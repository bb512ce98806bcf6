import { ByteWriter } from '../../protocol/byte-writer.js';
import { Payload } from '../../protocol/payload.js';
import type { Output } from '../engine/port.js';
import type { Backlog, BacklogLimit, Backlogs } from '../support/backlogs.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import { type Deferred, deferred } from '../support/maybe-promise.js';
import type { Preloadable } from '../support/slices.js';
import { ticks } from './ticks.js';

/** The socket or HTTP response under an outbox. Its owner calls `resume` when one that lagged can take more. */
export type Wire = Pick<Output, 'cork' | 'write' | 'preload'>;

export interface OutboxOwner {
  /** The client has left too much unread, and the outbox has closed. */
  overflow(limit: BacklogLimit): void;
}

/** Puts one operation's results into messages. */
export interface Framer extends Preloadable {
  /** The client has asked to hear no more of this operation. */
  readonly muted: boolean;
  /** It sends nothing more while the client lags, so its client may take as long as it likes. */
  readonly paced?: boolean;
  /** With no payload, writes the message that completes the operation. */
  frame(writer: ByteWriter, payload: Payload | undefined, cursor: string | undefined): void;
}

interface Entry {
  readonly framer: Framer | undefined;
  /** Bytes are a whole message. */
  readonly body: Payload | Uint8Array | undefined;
  readonly cursor: string | undefined;
  readonly size: number;
  /** It has had to wait, and so counts towards what all clients hold together. */
  charged: boolean;
  next: Entry | undefined;
}

/** More than this is written at once, without waiting for the end of the tick. */
const MAX_BATCH_BYTES = 64 * 1024;
export const BYTES_PER_ENVELOPE = 40;
/** What the objects around a waiting message weigh. They are on V8's heap, which is dearer than a buffer. */
const BYTES_PER_ENTRY = 256;
const BYTES_PER_PAYLOAD = 768;
/** One tick's events may exceed the limit this many times, since the client has had no chance to read them. */
const BURST_FACTOR = 8;
/** How long a client over the limit may go without catching up at all. */
const PATIENCE = 500;

/**
 * What one client is yet to be sent, in order. The events of one tick go out in one write. While the client
 * lags, messages wait here, where a shared result is one copy for all, and never in the kernel's or the wire's
 * buffers beyond what those already hold.
 */
export class Outbox implements Backlog {
  /** Set before the first message. */
  wire!: Wire;
  idleTicks = 0;
  #head: Entry | undefined;
  #tail: Entry | undefined;
  #bytes = 0;
  /** One large result is no backlog. */
  #largest = 0;
  /** The size of the message that the wire had to buffer; 0 while the client keeps up. */
  #inWire = 0;
  readonly #limit: number;
  #closed = false;
  #isDue = false;
  /** The backlog when it was last found over the limit. */
  #excess: { backlog: number; timer: NodeJS.Timeout } | undefined;
  #writable: (Deferred & { pressing: boolean }) | undefined;

  constructor(
    private readonly owner: OutboxOwner,
    private readonly backlogs: Backlogs,
  ) {
    this.#limit = backlogs.limits.maxBufferedBytes;
  }

  get bytes(): number {
    return this.#bytes + this.#inWire;
  }

  get isPressing(): boolean {
    for (let entry = this.#head; entry; entry = entry.next)
      if (entry.framer && !entry.framer.paced) return true;
    return this.#writable?.pressing ?? false;
  }

  get isIdle(): boolean {
    return this.#head === undefined && this.#inWire === 0;
  }

  /** Sends a subscription's result with the others of this tick. */
  post(framer: Framer, payload: Payload, cursor: string | undefined): void {
    const fresh = payload.isKept ? 0 : payload.json.length + BYTES_PER_PAYLOAD;
    this.#add(framer, payload.keep(), cursor);
    if (this.#bytes > MAX_BATCH_BYTES || this.#bytes * 2 > this.#limit) this.flush();
    this.#schedule();
    if (fresh > 0) ticks.hold(fresh);
  }

  /** Sends a whole message now, after all that came before it. */
  send(message: Uint8Array, framer?: Framer): void {
    this.#add(framer, message, undefined);
    this.#sendAdded();
  }

  /** Sends an operation's last result, if it has one, and its completion. The payload is copied only if it must wait. */
  finish(framer: Framer, payload?: Payload): void {
    if (payload) this.#add(framer, this.#head || this.#inWire > 0 ? payload.keep() : payload, undefined);
    this.#add(framer, undefined, undefined);
    this.#sendAdded();
  }

  /** Undefined if the client is keeping up. Also settles when the outbox closes. */
  whenWritable(paced = false): Promise<void> | undefined {
    if (this.#inWire === 0) return undefined;
    this.#writable ??= { ...deferred(), pressing: false };
    this.#writable.pressing ||= !paced;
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
    if (this.#inWire === 0) this.#wakeWriters();
  }

  flush(): void {
    if (this.#head === undefined || this.#inWire > 0) return;
    if (this.#head === this.#tail) this.#write(false);
    else this.#writeCorked(false);
    if (this.#inWire === 0) return;
    if (this.#tail?.charged === false)
      for (let at: Entry | undefined = this.#head; at; at = at.next) this.#charge(at);
    this.backlogs.enforce();
  }

  preload(): number {
    return (this.#head?.framer?.preload?.() ?? 0) + (this.wire.preload?.() ?? 0);
  }

  endTick(): void {
    this.#isDue = false;
    this.flush();
    if (this.#head || this.#excess) this.#judge();
  }

  /** Hands the wire all that is left, congested or not, ahead of a close frame. */
  flushAll(): void {
    if (this.#head) this.#writeCorked(true);
  }

  overflow(limit: BacklogLimit): void {
    this.close();
    this.owner.overflow(limit);
  }

  close(): void {
    this.#closed = true;
    this.#decongest();
    for (let entry = this.#head; entry; entry = entry.next) if (entry.charged) this.#discharge(entry);
    this.#head = this.#tail = undefined;
    this.#bytes = 0;
    clearTimeout(this.#excess?.timer);
    this.#wakeWriters();
  }

  #add(framer: Framer | undefined, body: Entry['body'], cursor: string | undefined): void {
    if (this.#closed) return;
    const size = BYTES_PER_ENVELOPE + (body instanceof Payload ? body.json.length : (body?.length ?? 0));
    const entry: Entry = { framer, body, cursor, size, charged: false, next: undefined };
    if (this.#tail) this.#tail.next = entry;
    else this.#head = entry;
    this.#tail = entry;
    this.#bytes += size;
    if (size > this.#largest) this.#largest = size;
    if (this.#inWire === 0) return;
    this.#charge(entry);
    if (this.#bytes - this.#largest > this.#limit * BURST_FACTOR) this.overflow('maxBufferedBytes');
    else this.backlogs.enforce();
  }

  /** A shared result counts once, however many clients it waits for. */
  #charge(entry: Entry): void {
    if (entry.charged) return;
    const { body, cursor = '' } = entry;
    entry.charged = true;
    this.backlogs.charge(BYTES_PER_ENTRY + cursor.length + (body instanceof Uint8Array ? body.length : 0));
    if (!(body instanceof Payload) || body.waitingFor++ > 0) return;
    body.compact();
    this.backlogs.charge(BYTES_PER_PAYLOAD + body.json.length);
  }

  #discharge({ body, cursor = '' }: Entry): void {
    this.backlogs.charge(-BYTES_PER_ENTRY - cursor.length - (body instanceof Uint8Array ? body.length : 0));
    if (body instanceof Payload && --body.waitingFor === 0)
      this.backlogs.charge(-BYTES_PER_PAYLOAD - body.json.length);
  }

  #congest(bytes: number): void {
    if (this.#closed) return;
    this.#inWire += bytes;
    this.backlogs.charge(bytes);
    this.backlogs.watch(this);
  }

  #decongest(): void {
    if (this.#inWire === 0) return;
    this.backlogs.charge(-this.#inWire);
    this.backlogs.forget(this);
    this.#inWire = this.idleTicks = 0;
  }

  #sendAdded(): void {
    this.flush();
    if (this.#head) this.#schedule();
  }

  #writeCorked(all: boolean): void {
    this.wire.cork(() => this.#write(all));
  }

  #write(all: boolean): void {
    const writer = ByteWriter.acquire();
    for (let entry = this.#head; entry && (all || this.#inWire === 0); entry = this.#head) {
      const { framer, body } = entry;
      this.#head = entry.next;
      this.#bytes -= entry.size;
      if (entry.charged) this.#discharge(entry);
      if (framer?.muted) continue;
      writer.length = 0;
      if (body instanceof Uint8Array) writer.raw(body);
      else framer!.frame(writer, body, entry.cursor);
      if (!this.wire.write(writer.written())) this.#congest(writer.length);
    }
    writer.release();
    if (this.#head) return;
    this.#tail = undefined;
    this.#largest = 0;
  }

  #schedule(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    ticks.add(this);
  }

  /** A client over the limit is closed unless its backlog is shrinking. */
  #judge(): void {
    const earlier = this.#excess;
    const backlog = this.#bytes - this.#largest;
    clearTimeout(earlier?.timer);
    this.#excess = undefined;
    if (backlog <= this.#limit) return;
    if (earlier && backlog >= earlier.backlog) return this.overflow('maxBufferedBytes');
    this.#excess = { backlog, timer: setBoundedTimeout(() => this.#schedule(), PATIENCE) };
  }

  #wakeWriters(): void {
    this.#writable?.resolve();
    this.#writable = undefined;
  }
}

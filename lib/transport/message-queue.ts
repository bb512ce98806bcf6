import type { ByteWriter } from '../../protocol/byte-writer.js';
import { Payload } from '../../protocol/payload.js';
import type { Backlogs } from '../support/backlogs.js';
import type { Preloadable } from '../support/slices.js';

/** Puts one operation's results into messages. */
export interface Framer extends Preloadable {
  /** The client has asked to hear no more of this operation. */
  readonly muted: boolean;
  /** The operation sends nothing more while the client lags, so its client may take as long as it likes. */
  readonly paced?: boolean;
  /** Set if a waiting result may be dropped. It is called then, and the operation sends a newer result later. */
  readonly resend?: (() => void) | undefined;
  /** With no payload, writes the message that completes the operation. The same input must give the same bytes. */
  frame(writer: ByteWriter, payload: Payload | undefined, cursor: string | undefined): void;
}

export interface Message {
  readonly framer: Framer | undefined;
  /** Bytes are a whole message. */
  readonly body: Payload | Uint8Array | undefined;
  readonly cursor: string | undefined;
  /** A subscription's result, which other clients may share. */
  readonly isEvent: boolean;
  readonly size: number;
  /** How much of a large message the wire has taken. */
  sentBytes: number;
  /** The message has had to wait, and so counts towards what all clients hold together. */
  isCharged: boolean;
  next: Message | undefined;
}

export const BYTES_PER_ENVELOPE = 40;
/** What the objects around a waiting message weigh. They are on V8's heap, which is dearer than a buffer. */
const BYTES_PER_MESSAGE = 256;
export const BYTES_PER_PAYLOAD = 768;

/** The messages that wait for one client, and their charge against the bound on all clients' backlogs. */
export class MessageQueue {
  protected head: Message | undefined;
  protected tail: Message | undefined;
  protected queuedBytes = 0;
  /** The messages that count towards `maxBufferedBytes`: those of operations that do not wait for the client. */
  #unpacedBytes = 0;
  #largestUnpaced = 0;

  constructor(protected readonly backlogs: Backlogs) {}

  /** What counts towards `maxBufferedBytes`. One large result is no backlog. */
  protected get backlogBytes(): number {
    return this.#unpacedBytes - this.#largestUnpaced;
  }

  /** Drops each waiting result whose operation can send a newer one instead. */
  dropReplaceable(): void {
    const dropped = new Set<Framer>();
    let last: Message | undefined;
    for (let message = this.head; message; message = message.next) {
      const { framer } = message;
      if (!framer?.resend || !message.isEvent || message.sentBytes > 0) {
        last = message;
        continue;
      }
      if (last) last.next = message.next;
      else this.head = message.next;
      this.#forget(message);
      dropped.add(framer);
    }
    this.tail = last;
    for (const framer of dropped) framer.resend?.();
  }

  protected enqueue(
    framer: Framer | undefined,
    body: Message['body'],
    cursor: string | undefined,
    isEvent: boolean,
  ): Message {
    const size = BYTES_PER_ENVELOPE + (body instanceof Payload ? body.json.length : (body?.length ?? 0));
    const message = { framer, body, cursor, isEvent, size, sentBytes: 0, isCharged: false, next: undefined };
    if (this.tail) this.tail.next = message;
    else this.head = message;
    this.tail = message;
    this.queuedBytes += size;
    if (isUnpaced(message)) {
      this.#unpacedBytes += size;
      this.#largestUnpaced = Math.max(this.#largestUnpaced, size);
    }
    return message;
  }

  /** The wire has taken the first bytes of a message. The rest no longer counts as backlog. */
  protected markSent(message: Message, sentBytes: number): void {
    if (isUnpaced(message)) this.#unpacedBytes -= message.size;
    message.sentBytes = sentBytes;
  }

  protected dequeue(message: Message): void {
    this.head = message.next;
    this.#forget(message);
    if (this.head) return;
    this.tail = undefined;
    this.#unpacedBytes = 0;
    this.#largestUnpaced = 0;
  }

  protected clear(): void {
    while (this.head) this.dequeue(this.head);
  }

  /** A shared result counts once, however many clients it waits for. */
  protected charge(message: Message): void {
    if (message.isCharged) return;
    const { body } = message;
    message.isCharged = true;
    this.backlogs.charge(ownBytesOf(message));
    if (!(body instanceof Payload)) return;
    body.waitingFor++;
    if (body.waitingFor > 1) return;
    body.compact();
    this.backlogs.charge(BYTES_PER_PAYLOAD + body.json.length);
  }

  #forget(message: Message): void {
    const { body } = message;
    this.queuedBytes -= message.size;
    if (isUnpaced(message)) this.#unpacedBytes -= message.size;
    if (!message.isCharged) return;
    this.backlogs.charge(-ownBytesOf(message));
    if (!(body instanceof Payload)) return;
    body.waitingFor--;
    if (body.waitingFor === 0) this.backlogs.charge(-BYTES_PER_PAYLOAD - body.json.length);
  }
}

/** Whether the client holds something up by leaving this message unread. */
export function isUnpaced({ framer, isEvent, sentBytes }: Message): boolean {
  return sentBytes === 0 && !(isEvent && framer?.paced);
}

function ownBytesOf({ body, cursor = '' }: Message): number {
  return BYTES_PER_MESSAGE + cursor.length + (body instanceof Uint8Array ? body.length : 0);
}

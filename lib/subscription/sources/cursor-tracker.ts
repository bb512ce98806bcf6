import type { User } from '../../auth/user.js';
import type { HistoryLimits, TopicHead } from '../../broker/broker.js';
import type { Operation } from '../../pipeline/operation.js';
import { CursorSigner, JointCursorSigner } from '../../pubsub/cursor.js';
import type { TopicReaders } from '../../pubsub/topic-readers.js';
import type { Trigger } from '../../pubsub/trigger.js';
import { setBoundedTimeout } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';

/** How much of the history's length or age a client's cursor may fall behind before the client gets a new one. */
const MAX_DRIFT = 0.25;
/** The key under which an event caches the half of a cursor that is the same for all its subscribers. */
const STAMP = {};

/** An event, with its place in the subscriber's topics. */
export interface NumberedEvent {
  readonly trigger: Trigger;
  readonly topicIndex: number;
  readonly offset: number;
}

/** Writes a cursor. `trigger` is the event at those offsets, if there is one. */
type Sign = (offsets: readonly number[], trigger?: Trigger) => string;

interface Start {
  readonly signerFor: (holder: User | null) => Sign;
  readonly offsets: number[];
}

/** How far a client has read its topics. While its filter passes nothing, it is sent cursors so that it can still resume. */
export class CursorTracker {
  /** For each topic, the offset of the last event that was sent or filtered out. */
  readonly offsets: number[];
  readonly #signerFor: Start['signerFor'];
  #sign: Sign;
  #eventsSinceCursor = 0;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  private constructor(
    private readonly operation: Operation,
    private readonly history: HistoryLimits,
    start: Start,
    holder: User | null,
  ) {
    this.offsets = start.offsets;
    this.#signerFor = start.signerFor;
    this.#sign = start.signerFor(holder);
  }

  /** Starts at `cursor`, or else where the readers are. Undefined without a history, or if the cursor is no good. */
  static open(
    operation: Operation,
    { hub, topics, heads }: TopicReaders,
    holder: User | null,
    cursor?: string,
  ): CursorTracker | undefined {
    if (hub.history === undefined) return undefined;
    const start =
      topics.length === 1
        ? startInOneTopic(topics[0], heads[0], holder, cursor)
        : startInSeveralTopics(topics, heads, holder, cursor);
    return start && new CursorTracker(operation, hub.history, start, holder);
  }

  /** Only this holder can resume from the cursors that follow. The caller must send the first of them. */
  signFor(holder: User | null): void {
    this.#sign = this.#signerFor(holder);
    this.#eventsSinceCursor = 0;
  }

  cursor(): string {
    return this.#sign(this.offsets);
  }

  cursorAt({ trigger, topicIndex, offset }: NumberedEvent): string {
    return this.#sign(this.offsets.with(topicIndex, offset), trigger);
  }

  /** `wasSent` says whether the client got the event, and its cursor with it. */
  advance(topicIndex: number, offset: number, wasSent: boolean): void {
    this.#eventsSinceCursor = wasSent ? 0 : this.#eventsSinceCursor + offset - this.offsets[topicIndex];
    this.offsets[topicIndex] = offset;
    if (wasSent || this.#isClosed) return;
    const { size, ttl } = this.history;
    if (this.#eventsSinceCursor >= size * MAX_DRIFT) this.#sendCursor();
    else this.#timer ??= detached(() => setBoundedTimeout(() => this.#sendCursor(), ttl * MAX_DRIFT));
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #sendCursor(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#eventsSinceCursor === 0 || !this.operation.mayDeliver()) return;
    this.#eventsSinceCursor = 0;
    this.operation.sendCursor(this.cursor());
  }
}

function startInOneTopic(
  topic: string,
  head: TopicHead,
  user: User | null,
  cursor: string | undefined,
): Start | undefined {
  const signer = new CursorSigner(topic, head);
  const start =
    cursor === undefined ? { offset: head.offset, joined: head.offset } : signer.read(cursor, user);
  if (!start) return undefined;
  const signerFor = (holder: User | null): Sign => {
    const ticket = signer.ticket(holder, start.joined);
    return ([offset], trigger) => stampOf(signer, offset, trigger) + ticket;
  };
  return { signerFor, offsets: [start.offset] };
}

function stampOf(signer: CursorSigner, offset: number, trigger: Trigger | undefined): string {
  const cached = trigger?.cached(STAMP) as string | undefined;
  if (cached !== undefined) return cached;
  const stamp = signer.stamp(offset);
  trigger?.cache(STAMP, stamp);
  return stamp;
}

function startInSeveralTopics(
  topics: readonly string[],
  heads: readonly TopicHead[],
  user: User | null,
  cursor: string | undefined,
): Start | undefined {
  const signerFor = (holder: User | null): Sign => {
    const signer = new JointCursorSigner(topics, heads, holder);
    return (offsets) => signer.write(offsets);
  };
  const offsets =
    cursor === undefined
      ? heads.map((head) => head.offset)
      : new JointCursorSigner(topics, heads, user).read(cursor);
  return offsets && { signerFor, offsets };
}

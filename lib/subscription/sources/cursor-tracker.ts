import type { User } from '../../auth/user.js';
import type { Operation } from '../../pipeline/operation.js';
import type { HistoryLimits } from '../../broker/broker.js';
import { CursorSigner, JointCursorSigner } from '../../pubsub/cursor.js';
import type { Occasion } from '../../pubsub/trigger.js';
import type { Place } from '../../pubsub/topic-readers.js';
import { setBoundedTimeout } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';
import { isThenable, type MaybePromise } from '../../support/maybe-promise.js';

/** How much of the history's length or age a client's cursor may fall behind before it gets a new one. */
const SLACK = 0.25;
/** The key under which an event remembers the half of a cursor that is the same for all its subscribers. */
const STAMP = {};

/** Writes a cursor. `occasion` is the event at those offsets, if there is one. */
type Sign = (offsets: readonly number[], occasion?: Occasion) => string;

/** How far a client has read its topics. While its filter is quiet, it is sent cursors so that it does not age out. */
export class Bookmark {
  /** Events that were passed since the last cursor that the client got. */
  #untold = 0;
  #sign: Sign;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  private constructor(
    private readonly operation: Operation,
    private readonly history: HistoryLimits,
    private readonly signFor: Start['signFor'],
    user: User | null,
    /** For each topic, that of the last event that was sent or filtered out. */
    readonly offsets: number[],
  ) {
    this.#sign = signFor(user);
  }

  /** At the cursor, or without one at the place itself. Undefined without a history, or if the cursor is no good. */
  static open(operation: Operation, place: Place, user: User | null, cursor?: string): Bookmark | undefined {
    const { history } = place.hub;
    const start = history && (place.topics.length === 1 ? inOneTopic : inSeveral)(place, user, cursor);
    return start && new Bookmark(operation, history!, start.signFor, user, start.offsets);
  }

  /** Its cursors are this user's from now on. The first of them is the caller's to send. */
  passTo(user: User | null): void {
    this.#sign = this.signFor(user);
    this.#untold = 0;
  }

  cursor(): string {
    return this.#sign(this.offsets);
  }

  /** The cursor that goes with an event of the topic at `index`. */
  cursorAt(index: number, offset: number, occasion: Occasion): string {
    return this.#sign(this.offsets.with(index, offset), occasion);
  }

  /** `sent` says whether the client got the event, and its cursor with it. */
  pass(index: number, offset: number, sent: MaybePromise<boolean>): MaybePromise<void> {
    if (isThenable(sent)) return sent.then((late) => this.pass(index, offset, late));
    this.#untold = sent ? 0 : this.#untold + offset - this.offsets[index];
    this.offsets[index] = offset;
    if (sent || this.#closed) return;
    if (this.#untold >= this.history.size * SLACK) this.#tell();
    else this.#timer ??= detached(() => setBoundedTimeout(() => this.#tell(), this.history.ttl * SLACK));
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #tell(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#untold === 0 || !this.operation.mayDeliver()) return;
    this.#untold = 0;
    this.operation.sendCursor(this.cursor());
  }
}

interface Start {
  readonly signFor: (user: User | null) => Sign;
  readonly offsets: number[];
}

function inOneTopic(place: Place, user: User | null, cursor: string | undefined): Start | undefined {
  const signer = new CursorSigner(place.topics[0], place.readers[0].topic.origin!);
  const here = place.offsetIn(0);
  const start = cursor === undefined ? { offset: here, joined: here } : signer.read(cursor, user);
  if (!start) return undefined;
  function signFor(holder: User | null): Sign {
    const ticket = signer.ticket(holder, start!.joined);
    return ([offset], occasion) => {
      let stamp = occasion?.recall(STAMP) as string | undefined;
      if (stamp === undefined) occasion?.remember(STAMP, (stamp = signer.stamp(offset)));
      return (stamp ?? signer.stamp(offset)) + ticket;
    };
  }
  return { signFor, offsets: [start.offset] };
}

function inSeveral(place: Place, user: User | null, cursor: string | undefined): Start | undefined {
  const heads = place.readers.map(({ topic }) => topic.origin!);
  const signerFor = (holder: User | null): JointCursorSigner =>
    new JointCursorSigner(place.topics, heads, holder);
  function signFor(holder: User | null): Sign {
    const signer = signerFor(holder);
    return (offsets) => signer.write(offsets);
  }
  const offsets =
    cursor === undefined ? heads.map((_, index) => place.offsetIn(index)) : signerFor(user).read(cursor);
  return offsets && { signFor, offsets };
}

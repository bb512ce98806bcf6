import type { TopicHead, TopicListener } from '../broker.js';
import { type NumberedEvent, type Partition, StoreUnavailableError } from './driver.js';
import type { NodeResources } from './node-resources.js';
import { PAGE_BYTES, readPage } from './read-history.js';
import { ReorderBuffer } from './reorder-buffer.js';

const START_TIMEOUT_MS = 5000;

type State =
  | { readonly kind: 'joining' }
  /** The store has given `floor`: no event up to that head is for the listener. */
  | { readonly kind: 'joined'; readonly floor: TopicHead }
  /** Events up to `joinedUpTo` were published during the join, so replaying them is no sign of a fault. */
  | { readonly kind: 'started'; readonly epoch: string; readonly joinedUpTo: number }
  /** The store's numbering no longer continues what was delivered. The listener has yet to be told. */
  | { readonly kind: 'broken' }
  | { readonly kind: 'ended' };

const JOINING: State = { kind: 'joining' };
const BROKEN: State = { kind: 'broken' };
const ENDED: State = { kind: 'ended' };

/** One object serves all the topics of a partition, since a node may have very many. */
export interface SequencerContext {
  readonly partition: Partition;
  readonly node: NodeResources;
  /** Called just before the listener's `start`. */
  readonly onStart: (topic: TopicSequencer) => void;
  /** Called when the topic should be compared with its head soon. */
  readonly onUnknownEpoch: (topic: TopicSequencer) => void;
  /** Called just before the listener's `lost`. */
  readonly onLost: (topic: TopicSequencer) => void;
}

/** Gives one topic's listener each event once and in order, whatever the store's live delivery loses or repeats. */
export class TopicSequencer {
  readonly id: string;
  readonly subscribedAt = performance.now();
  /** The same number for all of a partition's topics that were subscribed in one turn of the event loop. */
  readonly subscribedInTurn: number;
  /** Whether the store has confirmed, on the current connection, that it sends this topic's events. */
  isListening = false;
  /** Whether the store may know of this topic, so that it has to be told when the topic ends. */
  mayHaveLease = false;
  readonly #listener: TopicListener;
  readonly #context: SequencerContext;
  #state = JOINING;
  #deliveredOffset = 0;
  #highestKnownOffset = 0;
  /** Made on first use, since most topics never need one. */
  #buffer: ReorderBuffer | undefined;
  #isReplaying = false;
  #startTimer: NodeJS.Timeout | undefined;

  constructor(id: string, listener: TopicListener, context: SequencerContext, turn: number) {
    this.id = id;
    this.subscribedInTurn = turn;
    this.#listener = listener;
    this.#context = context;
    const timeOut = (): void => this.lose(`${context.node.storeName} did not answer in time`);
    this.#startTimer = setTimeout(timeOut, START_TIMEOUT_MS);
  }

  get stage(): State['kind'] {
    return this.#state.kind;
  }

  get isEnded(): boolean {
    return this.#state.kind === 'ended';
  }

  /** The offset of the last event that the listener got; 0 before the start. */
  get deliveredOffset(): number {
    return this.#deliveredOffset;
  }

  /** Takes the head at the `subscribe` call or, with history off, the first head that was seen after the call. */
  setFloor(floor: TopicHead | undefined): void {
    if (this.#state.kind !== 'joining') return;
    if (floor) this.#state = { kind: 'joined', floor };
    else this.lose('the history was too full to keep what was published meanwhile');
  }

  /** Whether events up to this head may still be on their way. */
  isBehind(head: TopicHead): boolean {
    const state = this.#state;
    if (state.kind === 'joined') return head.offset > floorOffset(state.floor, head);
    return head.offset > this.#deliveredOffset;
  }

  receive(event: NumberedEvent): void {
    const state = this.#state;
    if (state.kind === 'broken' || state.kind === 'ended') return;
    if (state.kind !== 'started') return this.#hold(event);
    // The event may be a straggler from an older epoch, or the first of a newer one. Only the head can tell.
    if (event.epoch !== state.epoch) return this.#context.onUnknownEpoch(this);
    if (event.offset <= this.#deliveredOffset) return;

    this.#highestKnownOffset = Math.max(this.#highestKnownOffset, event.offset);
    if (event.offset === this.#deliveredOffset + 1) this.#decodeAndDeliver(event);
    else this.#hold(event);
    this.#advance();
  }

  /**
   * Compares the topic with its head, once every event up to the head that will ever arrive has arrived.
   * `offsetWhenAsked` is what `deliveredOffset` was when the head was asked for. If the stage is then `broken`, the
   * caller must call `lose`.
   */
  reconcile(head: TopicHead, offsetWhenAsked: number): void {
    if (this.#state.kind === 'joined') this.#start(this.#state.floor, head);
    const state = this.#state;
    if (state.kind !== 'started') return;
    if (head.epoch !== state.epoch || head.offset < offsetWhenAsked) {
      this.#state = BROKEN;
      this.#emptyBuffer();
      return;
    }
    this.#highestKnownOffset = Math.max(this.#highestKnownOffset, head.offset);
    this.#advance();
  }

  lose(reason: string): void {
    if (this.isEnded) return;
    const { node, onLost } = this.#context;
    onLost(this);
    node.warn({ topic: this.id, reason }, 'Events were lost, so the subscriptions to a topic end.');
    this.#listener.lost();
  }

  /** Stops without telling the listener. */
  end(): void {
    this.#state = ENDED;
    clearTimeout(this.#startTimer);
    this.#emptyBuffer();
  }

  #start(floor: TopicHead, head: TopicHead): void {
    const origin = this.#context.node.hasHistory ? floor : this.#beforeHeldEvents(floor, head);
    const early = this.#emptyBuffer();
    clearTimeout(this.#startTimer);
    this.#startTimer = undefined;
    this.#state = { kind: 'started', epoch: origin.epoch, joinedUpTo: head.offset };
    this.#deliveredOffset = origin.offset;
    this.#context.onStart(this);
    this.#listener.start(origin);
    for (const event of early) this.receive(event);
  }

  /** With no history to read, the listener starts just before the unbroken run of held events that ends at the head. */
  #beforeHeldEvents(floor: TopicHead, head: TopicHead): TopicHead {
    const lowest = floorOffset(floor, head);
    let offset = head.offset;
    while (offset > lowest && this.#buffer?.has(head.epoch, offset)) offset--;
    return { ...head, offset };
  }

  /** An unreadable event leaves the offset as it is, and so becomes a gap. */
  #decodeAndDeliver({ offset, payload }: NumberedEvent): void {
    const { node } = this.#context;
    const decoded = node.decode(payload);
    if (decoded) this.#deliver(decoded.event);
    else node.warn({ topic: this.id, offset }, `An event from ${node.storeName} is unreadable.`);
  }

  #deliver(event: unknown): void {
    this.#deliveredOffset++;
    this.#buffer?.take(this.#deliveredOffset);
    this.#listener.event(event);
  }

  /** Delivers the held events whose turn has come, and turns to the history if a gap remains. */
  #advance(): void {
    while (this.#buffer) {
      const next = this.#buffer.take(this.#deliveredOffset + 1);
      if (!next) break;
      this.#decodeAndDeliver(next);
    }
    const state = this.#state;
    const hasGap = this.#deliveredOffset < this.#highestKnownOffset;
    if (hasGap && state.kind === 'started' && !this.#isReplaying) {
      void this.#replayPage(state.epoch, state.joinedUpTo);
    }
  }

  async #replayPage(epoch: string, joinedUpTo: number): Promise<void> {
    const { node, partition } = this.#context;
    const after = this.#deliveredOffset;
    const until = Math.min(this.#highestKnownOffset, (this.#buffer?.lowestOffset ?? Infinity) - 1);
    const range = { id: this.id, epoch, after, until };

    let events: unknown[] | undefined;
    this.#isReplaying = true;
    try {
      events = await node.replays.run(async () =>
        this.isEnded ? undefined : readPage(partition, range, PAGE_BYTES, node),
      );
    } catch (error) {
      // Every topic is reconciled when the store is back, which starts the replay again.
      if (error instanceof StoreUnavailableError) return;
      return this.lose((error as Error).message);
    } finally {
      this.#isReplaying = false;
    }

    if (events) {
      if (until > joinedUpTo) {
        const message = `Missed events are replayed from the ${node.storeName} history.`;
        node.warn({ topic: this.id, after, until }, message);
      }
      // Some of the page may have arrived live during the read.
      while (this.stage === 'started' && this.#deliveredOffset < after + events.length) {
        this.#deliver(events[this.#deliveredOffset - after]);
      }
    } else if (this.#deliveredOffset === after) {
      return this.lose('the missed events are not in the history');
    }
    this.#advance();
  }

  #hold(event: NumberedEvent): void {
    this.#buffer ??= new ReorderBuffer(this.#context.node);
    this.#buffer.add(event);
  }

  #emptyBuffer(): NumberedEvent[] {
    const events = this.#buffer?.takeAll() ?? [];
    this.#buffer = undefined;
    return events;
  }
}

/** A floor from another epoch rules out no event of the head's epoch. */
function floorOffset(floor: TopicHead, head: TopicHead): number {
  return floor.epoch === head.epoch ? floor.offset : 0;
}

import type { TopicHead } from '../../broker/broker.js';
import { type InternalListener, InternalTopic } from '../internal-topic.js';
import type { Timer } from '../../support/timers.js';
import { MemberTable, type Outcome } from './member-table.js';
import {
  type Body,
  type Change,
  type Changes,
  type Message,
  PRESENCE_PREFIX,
  type Snapshot,
} from './messages.js';
import { type NodeOptions, receive, send } from './node.js';
import { RequestWait } from './request-wait.js';
import { SnapshotReceiver, SnapshotSender } from './snapshots.js';

/** A message that has not come back after this long counts as lost. */
const ECHO_TIMEOUT_MS = 10_000;
const FIRST_RETRY_MS = 125;
const LAST_RETRY_MS = 2000;
/** If more changes than this come before the snapshot, the node asks again. */
const MAX_KEPT_CHANGE_BYTES = 16 * 1024 * 1024;
/** A reset skips this many revisions, so that what is written after it beats what a late node remembers. */
const REVISIONS_PER_RESET = 2 ** 20;

/** No method may throw. */
export interface ReplicaListener {
  /** Whether it would restore any member after a reset. */
  readonly remembers: boolean;
  /** The table is the common one now. After a reset, `restoreTime` is how long nodes take to restore their members. */
  onSynced(previous: MemberTable, restoreTime: number | undefined): void;
  /** The table is about to lose this node's subscriptions, since another node takes it for dead. */
  onDropped(): void;
  /** `isAwaited` says that they are the changes that were last given to `submit`. */
  onApplied(message: Message<Changes>, outcomes: readonly Outcome[], isAwaited: boolean): void;
  /** The table stands still until `onSynced`. Submitted changes may or may not have been applied. */
  onOutOfSync(cause: 'gap' | 'outage'): void;
}

type State =
  | { readonly kind: 'offline' }
  | { readonly kind: 'asking'; readonly id: number; readonly sentAt: number }
  | { readonly kind: 'receiving'; readonly id: number; readonly receiver: SnapshotReceiver }
  | { readonly kind: 'synced'; awaitedId: number | undefined };

const OFFLINE: State = { kind: 'offline' };

/** Message ids are never used twice, since a message may come back after its topic was left and joined again. */
let lastId = 0;

/**
 * Keeps this node's copy of a topic's table equal to every other. A change takes effect when the broker delivers it,
 * on its sender too. A node that starts to listen, or has had a gap, asks the others for the table.
 */
export class Replica implements InternalListener {
  table = new MemberTable(0);
  readonly #brokerTopic: string;
  readonly #topic: InternalTopic;
  readonly #snapshots: SnapshotSender;
  #state: State = OFFLINE;
  /** Ends the wait that the state stands for. */
  #timer: Timer | undefined;
  #request: RequestWait;
  #retryDelay = FIRST_RETRY_MS;
  #restoringUntil = -Infinity;

  constructor(
    private readonly node: NodeOptions,
    topic: string,
    private readonly listener: ReplicaListener,
  ) {
    this.#brokerTopic = PRESENCE_PREFIX + topic;
    this.#topic = new InternalTopic(node.broker, this.#brokerTopic, this, node.clock);
    this.#request = new RequestWait(node);
    this.#snapshots = new SnapshotSender(node, this.#brokerTopic);
  }

  get bytes(): number {
    return this.table.bytes + (this.#state.kind === 'receiving' ? this.#state.receiver.bytes : 0);
  }

  /** Only one message is under way at a time, so changes that come meanwhile go together. */
  get canSubmit(): boolean {
    return this.#state.kind === 'synced' && this.#state.awaitedId === undefined;
  }

  open(): void {
    this.#topic.join();
  }

  submit(changes: readonly Change[]): void {
    lastId++;
    this.#state = { kind: 'synced', awaitedId: lastId };
    this.#sendAndAwait({ type: 'changes', id: lastId, grace: this.node.grace, changes });
  }

  /** Ends this node's subscriptions, whatever the state. */
  release(): Promise<unknown> {
    const body = { type: 'changes', id: 0, grace: this.node.grace, changes: [{ op: 'release' }] } as const;
    return send(this.node, this.#brokerTopic, body);
  }

  close(): void {
    const isVacant = this.node.hasPeers && this.#state.kind === 'synced' && this.table.size === 0;
    if (isVacant) void send(this.node, this.#brokerTopic, { type: 'vacant' });
    this.#enter(OFFLINE);
    this.#snapshots.cancel();
    this.#topic.leave();
  }

  onJoined(head: TopicHead): void {
    if (!this.node.hasPeers) return this.#install(this.table, undefined);
    this.#request = new RequestWait(this.node);
    if (!this.listener.remembers) void this.#request.lookAt(this.#brokerTopic, head);
    this.#ask();
  }

  onGap(): void {
    this.#enter(OFFLINE);
    this.listener.onOutOfSync('gap');
  }

  onUnreachable(): void {
    this.listener.onOutOfSync('outage');
  }

  onEvent(event: unknown): void {
    const message = receive(this.node, event);
    if (message?.type === 'changes') this.#onChanges(message);
    else if (message?.type === 'request') this.#onRequest(message);
    else if (message?.type === 'snapshot') this.#onSnapshot(message);
    else if (message?.type === 'reset') this.#onReset(message.revision, message.remembers);
  }

  get #expectsRestores(): boolean {
    return this.#request.anotherRemembers || this.listener.remembers;
  }

  #onReset(revision: number, senderRemembers: boolean): void {
    const hasRestores = senderRemembers || this.#expectsRestores;
    if (hasRestores) this.#restoringUntil = this.node.clock.now() + this.#request.answerTime;
    this.#install(new MemberTable(revision), hasRestores ? this.#request.answerTime : undefined);
  }

  #ask(): void {
    lastId++;
    this.#enter({ kind: 'asking', id: lastId, sentAt: this.node.clock.now() });
    this.#sendAndAwait({ type: 'request', id: lastId, remembers: this.listener.remembers });
  }

  #onRequest({ node: asker, id, remembers }: Message<Extract<Body, { type: 'request' }>>): void {
    const state = this.#state;
    if (asker !== this.node.id) {
      const isRestoring = this.node.clock.now() < this.#restoringUntil;
      if (state.kind === 'synced') this.#snapshots.answer(asker, id, this.table, isRestoring);
      else this.#request.onOtherRequest(asker, remembers);
    } else if (state.kind === 'asking' && state.id === id) {
      this.#request.onOwnRequest(this.node.clock.now() - state.sentAt);
      this.#enter({ kind: 'receiving', id, receiver: new SnapshotReceiver() });
      const waitLonger = (): void => this.#wait(this.#request.extraTime, () => this.#reset(), true);
      this.#wait(this.#request.answerTime, waitLonger, true);
    }
  }

  #reset(): void {
    const revision = this.table.revision + REVISIONS_PER_RESET;
    this.#sendAndAwait({ type: 'reset', revision, remembers: this.#expectsRestores });
  }

  #onSnapshot(part: Message<Snapshot>): void {
    const state = this.#state;
    this.#snapshots.onAnswered(part);
    if (state.kind !== 'receiving' || part.to !== this.node.id || part.id !== state.id) return;
    const table = state.receiver.add(part, this.node.clock.now());
    if (table) this.#install(table, part.isRestoring ? this.#request.answerTime : undefined);
    // The sender may die between two parts.
    else this.#wait(4 * this.#request.answerTime, () => this.#ask(), true);
  }

  #onChanges(message: Message<Changes>): void {
    const state = this.#state;
    if (state.kind === 'receiving') {
      state.receiver.keep(message);
      if (state.receiver.changeBytes > MAX_KEPT_CHANGE_BYTES) this.#ask();
    }
    if (state.kind !== 'synced') return;

    const origin = { node: message.node, grace: message.grace, now: this.node.clock.now() };
    const outcomes = message.changes.map((change) => {
      if (change.op === 'drop' && change.node === this.node.id) this.listener.onDropped();
      return this.table.apply(change, origin);
    });
    const isAwaited = message.node === this.node.id && message.id === state.awaitedId;
    if (isAwaited) this.#enter({ kind: 'synced', awaitedId: undefined });
    this.listener.onApplied(message, outcomes, isAwaited);
  }

  #install(table: MemberTable, restoreTime: number | undefined): void {
    const previous = this.table;
    const state = this.#state;
    this.table = table;
    this.#request.anotherRemembers = false;
    this.#retryDelay = FIRST_RETRY_MS;
    // Changes that are under way come after the reset, and are applied to the new table.
    if (state.kind !== 'synced') this.#enter({ kind: 'synced', awaitedId: undefined });
    this.listener.onSynced(previous, restoreTime);
  }

  /** The state must change when the message comes back, which a broker may bring about before `publish` returns. */
  #sendAndAwait(body: Body): void {
    const state = this.#state;
    const giveUp = (): void => {
      if (this.#state === state) this.#startOver();
    };
    this.#wait(ECHO_TIMEOUT_MS, giveUp);
    void send(this.node, this.#brokerTopic, body).then((wasSent) => {
      if (!wasSent) giveUp();
    });
  }

  /** A message that failed may have been delivered all the same. The next snapshot shows what became of it. */
  #startOver(): void {
    this.#enter(OFFLINE);
    this.#wait(this.#retryDelay, () => this.#ask());
    this.#retryDelay = Math.min(2 * this.#retryDelay, LAST_RETRY_MS);
    this.listener.onOutOfSync('outage');
  }

  #enter(state: State): void {
    this.#timer?.cancel();
    this.#state = state;
  }

  #wait(delay: number, then: () => void, isAwaited = false): void {
    this.#timer?.cancel();
    this.#timer = this.node.clock.after(delay, then, isAwaited);
  }
}

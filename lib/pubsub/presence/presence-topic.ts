import { brokerUnavailable, closedError } from '../errors.js';
import type { Timer } from '../../support/timers.js';
import { LocalMembers } from './local-members.js';
import { MemberList } from './member-list.js';
import type { MemberTable, Outcome } from './member-table.js';
import type { Change, Changes, Message, Remembered } from './messages.js';
import type { NodeOptions } from './node.js';
import { Outbox, type Request } from './outbox.js';
import { Replica, type ReplicaListener } from './replica.js';

/** What an open topic takes on the heap, here and in the broker, besides its name and its members. */
const BYTES_PER_TOPIC = 4000;
/** The graces that end within this time of each other are ended together. */
const EXPIRY_GRAIN_MS = 10;

/** While `restoring`, the table is the common one but lacks members, so subscribers keep the list that they had. */
type Phase = 'new' | 'syncing' | 'restoring' | 'current' | 'closed';

/** One topic on this node: it keeps the table in step with this node's subscriptions, and with the passing of time. */
export class PresenceTopic implements ReplicaListener {
  readonly list: MemberList;
  readonly local: LocalMembers;
  readonly #replica: Replica;
  readonly #outbox = new Outbox();
  #phase: Phase = 'new';
  /** Whether other nodes' tables may count subscriptions for this node, now or once a message has come. */
  #mayBeListed = false;
  /** A message has gone astray. Once a later one has come back, it has been applied or never will be. */
  #needsEcho = false;
  /** The table that subscribers last saw. It outlives a restore that another gap cuts short. */
  #shown: MemberTable | undefined;
  #chargedBytes = 0;
  #step: Timer | undefined;
  #settling: Timer | undefined;
  #expiry: { readonly at: number; readonly timer: Timer } | undefined;

  /** `onUnused` is called whenever nobody needs this node to listen any more. */
  constructor(
    private readonly node: NodeOptions,
    readonly name: string,
    private readonly onUnused: () => void,
  ) {
    this.list = new MemberList(node.clock);
    this.local = new LocalMembers(node.id);
    this.#replica = new Replica(node, name, this);
  }

  get table(): MemberTable {
    return this.#replica.table;
  }

  get remembers(): boolean {
    return this.table.size > 0 || Boolean(this.#shown?.size);
  }

  request(request: Request): void {
    this.#outbox.add(request);
    this.stepSoon();
  }

  withdraw(request: Request): void {
    this.#outbox.withdraw(request);
    this.stepSoon();
  }

  restore(members: readonly Remembered[]): void {
    this.#outbox.addChores(members.map((member) => ({ op: 'restore', ...member })));
    this.stepSoon();
  }

  drop(node: string): void {
    if (this.#phase === 'syncing') return;
    this.#outbox.addChores([{ op: 'drop', node }]);
    this.stepSoon();
  }

  /** Whatever has changed is acted on at the end of this turn, so that the turn's changes go in one message. */
  stepSoon(): void {
    if (this.#phase === 'closed') return;
    this.#recharge();
    this.#step ??= this.node.clock.after(0, () => {
      this.#step = undefined;
      this.#takeStep();
    });
  }

  /** The members that would be forgotten if this node stopped listening, as far as it knows. */
  orphans(): Remembered[] {
    // A holder that has not heard this node leave may be closing too, and count on this node.
    const hasHeir = this.#hasOtherHolder && !this.table.nodes.has(this.node.id);
    return hasHeir ? [] : this.table.remember(this.node.clock.now(), this.node.grace);
  }

  /** Resolves once the other nodes have been told, if there was anything to tell. */
  close(): Promise<unknown> | undefined {
    this.#phase = 'closed';
    for (const timer of [this.#step, this.#settling, this.#expiry?.timer]) timer?.cancel();
    this.#replica.close();
    this.#outbox.failAll(closedError);
    this.node.charge(-this.#chargedBytes);
    return this.#mayBeListed ? this.#replica.release() : undefined;
  }

  onSynced(previous: MemberTable, restoreTime: number | undefined): void {
    const { clock, grace, id } = this.node;
    this.list.freeze();
    this.#phase = 'restoring';
    this.local.remember(previous);
    this.local.doubt(this.table.keysOn(id));
    this.#outbox.dropChores(({ op }) => op !== 'restore');
    if (restoreTime !== undefined) {
      // Other nodes' members come back with no subscriptions, so that those who have left meanwhile go.
      for (const table of new Set([previous, this.#shown ?? previous]))
        this.restore(table.remember(clock.now(), Math.max(grace, restoreTime)));
      this.#settleAfter(restoreTime);
    }
    this.stepSoon();
  }

  onDropped(): void {
    this.list.freeze();
    this.#phase = 'restoring';
    this.local.remember(this.table);
  }

  onApplied({ node, changes }: Message<Changes>, outcomes: readonly Outcome[], isAwaited: boolean): void {
    if (node === this.node.id) this.local.doubt(changes.flatMap(countedKeyOf));
    if (isAwaited) {
      this.#needsEcho = false;
      // A table that lacks members gives wrong outcomes.
      if (this.#phase === 'current') this.#outbox.settle(outcomes);
      else this.#outbox.resend();
    }
    if (this.#phase === 'current' && outcomes.includes('done')) this.list.notify();
    this.stepSoon();
  }

  onOutOfSync(cause: 'gap' | 'outage'): void {
    this.#phase = 'syncing';
    this.#needsEcho = this.#mayBeListed;
    if (cause === 'gap') this.#outbox.resend();
    else {
      this.#outbox.failAll(brokerUnavailable);
      this.list.failUnlessKnown();
    }
    this.stepSoon();
  }

  get #hasOtherHolder(): boolean {
    const { nodes } = this.table;
    return nodes.size > (nodes.has(this.node.id) ? 1 : 0);
  }

  #takeStep(): void {
    if (this.#phase === 'new') return this.#open();
    this.#watchGraces();
    if (this.#replica.canSubmit && !this.#submit()) {
      this.#mayBeListed = this.table.nodes.has(this.node.id);
      if (this.#phase === 'restoring' && !this.#settling) this.#becomeCurrent();
    }
    this.#recharge();
    if (this.#isUnused()) this.onUnused();
  }

  /** A source that is dropped in the turn that made it never reaches the broker. */
  #open(): void {
    this.#phase = 'syncing';
    if (this.#isUnused()) this.onUnused();
    else this.#replica.open();
  }

  /** Says whether there was anything to send. */
  #submit(): boolean {
    const { table } = this;
    // Several nodes may remember one member, and the first restore is enough.
    const isNeeded = (chore: Change): boolean =>
      chore.op !== 'restore' || chore.revision > (table.profileOf(chore.key)?.revision ?? -1);
    const changes = this.#outbox.take(this.local.takeCorrections(table), this.#phase === 'current', isNeeded);
    if (changes === undefined && !this.#needsEcho) return false;
    this.#mayBeListed ||= changes?.some((change) => countedKeyOf(change).length > 0) === true;
    this.#replica.submit(changes ?? []);
    return true;
  }

  #becomeCurrent(): void {
    const { table } = this;
    this.#phase = 'current';
    this.#shown = table;
    this.list.show(() => table.list);
    if (this.#outbox.hasRequests) this.stepSoon();
  }

  #settleAfter(delay: number): void {
    const settle = (): void => {
      this.#settling = undefined;
      this.stepSoon();
    };
    this.#settling?.cancel();
    this.#settling = this.node.clock.after(delay, settle, true);
  }

  /** Every node that listens ends each grace, since any other may die first. */
  #watchGraces(): void {
    const { clock } = this.node;
    const at = this.table.soonestDueAt;
    if (this.#phase === 'syncing' || at >= (this.#expiry?.at ?? Infinity)) return;
    const expire = (): void => {
      this.#expiry = undefined;
      if (this.#phase !== 'syncing') this.#outbox.addChores(this.table.takeOverdue(clock.now()));
      this.stepSoon();
    };
    this.#expiry?.timer.cancel();
    this.#expiry = { at, timer: clock.after(Math.max(at - clock.now(), EXPIRY_GRAIN_MS), expire) };
  }

  #isUnused(): boolean {
    if (this.list.isWatched || !this.local.isEmpty || this.#outbox.hasRequests || this.#mayBeListed)
      return false;
    if (this.#phase === 'syncing') return true;
    // The last node of a topic stays for the members that may be back within their grace.
    return this.#hasOtherHolder || (this.table.size === 0 && this.#replica.canSubmit);
  }

  #recharge(): void {
    if (this.#phase === 'closed') return;
    const bytes = BYTES_PER_TOPIC + 4 * this.name.length + this.#replica.bytes + this.#outbox.bytes;
    this.node.charge(bytes - this.#chargedBytes);
    this.#chargedBytes = bytes;
  }
}

function countedKeyOf(change: Change): string[] {
  return change.op === 'join' || change.op === 'count' ? [change.key] : [];
}

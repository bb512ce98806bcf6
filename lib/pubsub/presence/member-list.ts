import type { TopicListener } from '../../broker/broker.js';
import type { Clock, Timer } from '../../support/timers.js';
import type { Member } from './member.js';

/** Each notice wakes every subscriber, so a crowd that joins must not cause one for each of its members. */
const NOTICE_INTERVAL_MS = 20;
/** A presence source has no cursor, so nothing reads this. */
const HEAD = { epoch: '', offset: 0, key: '' };

/** What this node's subscribers see of a topic. It tells their topic log when that changes. */
export class MemberList {
  #log: TopicListener | undefined;
  /** Undefined until the members are known. It gives a list that stands still while the table is being restored. */
  #read: (() => readonly Member[]) | undefined;
  #pause: Timer | undefined;
  #hasUntoldChange = false;

  constructor(private readonly clock: Clock) {}

  get isKnown(): boolean {
    return this.#read !== undefined;
  }

  get isWatched(): boolean {
    return this.#log !== undefined;
  }

  /** A copy, which a resolver may sort. */
  get members(): Member[] {
    return [...(this.#read?.() ?? [])];
  }

  watch(log: TopicListener | undefined): void {
    this.#log = log;
    if (this.isKnown) log?.start(HEAD);
  }

  show(read: () => readonly Member[]): void {
    const wasKnown = this.isKnown;
    this.#read = read;
    if (wasKnown) this.notify();
    else this.#log?.start(HEAD);
  }

  freeze(): void {
    const members = this.#read?.();
    if (members) this.#read = () => members;
  }

  /** The broker is out of reach. Subscribers that have had a list keep it. */
  failUnlessKnown(): void {
    const log = this.#log;
    if (this.isKnown) return;
    this.#log = undefined;
    log?.lost();
  }

  notify(): void {
    this.#hasUntoldChange = this.#pause !== undefined;
    if (this.#pause || !this.#log) return;
    this.#pause = this.clock.after(
      NOTICE_INTERVAL_MS,
      () => {
        this.#pause = undefined;
        if (this.#hasUntoldChange) this.notify();
      },
      true,
    );
    this.#log.event(undefined);
  }
}

import type { Broker, TopicHead, TopicListener } from '../broker/broker.js';
import { systemClock, type Timer } from '../support/timers.js';

/** The pause before a broker that could not start the topic is asked again. */
const REJOIN_DELAY_MS = 250;

/** No method may throw. */
export interface InternalListener {
  /** No event will be missed from here on. Events before this call may have been. */
  onJoined(head: TopicHead): void;
  onEvent(event: unknown): void;
  /** Events are being missed, until the next `onJoined`. */
  onGap(): void;
  /** An attempt to join has failed, and another will follow. */
  onUnreachable?(): void;
}

/**
 * A topic that the pub/sub itself listens to. Its events pass no log and no fan-out, so
 * they take effect before any later event of an application's topic is delivered.
 */
export class InternalTopic implements TopicListener {
  /** `unreachable` means that the last attempt to join has failed. */
  state: 'joining' | 'joined' | 'unreachable' | 'closed' = 'joining';
  #timer: Timer | undefined;
  #isSubscribed = false;

  constructor(
    private readonly broker: Broker,
    private readonly name: string,
    private readonly listener: InternalListener,
    private readonly clock = systemClock,
  ) {}

  join(): void {
    if (this.state === 'closed') return;
    this.#isSubscribed = true;
    this.broker.subscribe(this.name, this);
  }

  /** As `close`, for a broker that stays open. */
  leave(): void {
    this.close();
    if (this.#isSubscribed) this.broker.unsubscribe(this.name);
  }

  close(): void {
    this.state = 'closed';
    this.#timer?.cancel();
  }

  start(head: TopicHead): void {
    this.state = 'joined';
    this.listener.onJoined(head);
  }

  event(event: unknown): void {
    this.listener.onEvent(event);
  }

  lost(): void {
    this.#isSubscribed = false;
    if (this.state === 'closed') return;
    const wasJoined = this.state === 'joined';
    this.state = wasJoined ? 'joining' : 'unreachable';
    if (wasJoined) this.listener.onGap();
    else this.listener.onUnreachable?.();
    this.#timer = this.clock.after(wasJoined ? 1 : REJOIN_DELAY_MS, () => this.join());
  }
}

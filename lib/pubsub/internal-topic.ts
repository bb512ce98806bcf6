import type { Broker, TopicListener } from '../broker/broker.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import { detached } from '../support/detached.js';

/** The pause before a broker that could not start the topic is asked again. */
const REJOIN_DELAY_MS = 250;

/** No method may throw. */
export interface InternalListener {
  /** No event will be missed from here on. Events before this call may have been. */
  onJoined(): void;
  onEvent(event: unknown): void;
  /** Events are being missed, until the next `onJoined`. */
  onGap(): void;
}

/**
 * A topic that the pub/sub itself listens to, for as long as it is open. Its events pass no log and no fan-out, so
 * they take effect before any later event of an application's topic is delivered.
 */
export class InternalTopic implements TopicListener {
  /** `unreachable` means that the last attempt to join has failed. */
  state: 'joining' | 'joined' | 'unreachable' | 'closed' = 'joining';
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly name: string,
    private readonly listener: InternalListener,
  ) {}

  join(): void {
    if (this.state !== 'closed') this.broker.subscribe(this.name, this);
  }

  close(): void {
    this.state = 'closed';
    clearTimeout(this.#timer);
  }

  start(): void {
    this.state = 'joined';
    this.listener.onJoined();
  }

  event(event: unknown): void {
    this.listener.onEvent(event);
  }

  lost(): void {
    if (this.state === 'closed') return;
    const wasJoined = this.state === 'joined';
    this.state = wasJoined ? 'joining' : 'unreachable';
    if (wasJoined) this.listener.onGap();
    this.#timer = detached(() => setBoundedTimeout(() => this.join(), wasJoined ? 0 : REJOIN_DELAY_MS));
  }
}

import { randomUUID } from 'node:crypto';
import { detached } from '../../support/detached.js';
import type { BrokerHost } from '../broker.js';
import type { ControlOutcome } from './driver.js';
import { decodeEvent, encodeEvent } from './event-codec.js';
import type { Warn } from './warnings.js';

/** A driver may deliver a message more than once, so the ids of this many are remembered. */
const MAX_REMEMBERED = 20_000;

/** Writes and applies the messages that carry `disconnectUser` from node to node. Their fields are a released format. */
export class ControlChannel {
  readonly #nodeId = randomUUID();
  readonly #storeName: string;
  readonly #host: BrokerHost;
  readonly #warn: Warn;
  readonly #applied = new Set<string>();
  #serial = 0;

  constructor(storeName: string, host: BrokerHost, warn: Warn) {
    this.#storeName = storeName;
    this.#host = host;
    this.#warn = warn;
  }

  encodeDisconnect(user: string): Buffer {
    this.#serial++;
    return encodeEvent({ from: this.#nodeId, user, serial: this.#serial }, this.#storeName);
  }

  receive(message: Buffer): ControlOutcome {
    const { from, user, serial } = (decodeEvent(message)?.event ?? {}) as Record<string, unknown>;
    if (typeof from !== 'string' || typeof user !== 'string') {
      this.#warn({}, `Ignored an unreadable message on the ${this.#storeName} control channel.`);
      return 'unreadable';
    }
    if (from === this.#nodeId) return 'known';
    // The first release sends no serial.
    if (typeof serial === 'number') {
      const id = `${from} ${serial}`;
      if (this.#applied.has(id)) return 'known';
      this.#remember(id);
    }
    try {
      detached(() => this.#host.disconnectUser(user));
    } catch (error) {
      this.#warn({ error }, 'Could not disconnect a user.');
    }
    return 'applied';
  }

  #remember(id: string): void {
    this.#applied.add(id);
    if (this.#applied.size <= MAX_REMEMBERED) return;
    const [oldest] = this.#applied;
    this.#applied.delete(oldest);
  }
}

import { randomUUID } from 'node:crypto';
import { detached } from '../support/detached.js';
import { decodeEvent, encodeEvent } from './codec.js';
import type { Warn } from './warn.js';

/** An order may come twice: live and kept, or through each primary of a cluster. */
const REMEMBERED_ORDERS = 20_000;

/** Writes and obeys the orders by which `disconnectUser` goes from node to node. */
export class Disconnects {
  readonly born = performance.now();
  readonly #node = randomUUID();
  readonly #disconnectUser: (id: string) => void;
  readonly #warn: Warn;
  readonly #obeyed = new Set<string>();
  #written = 0;

  constructor(disconnectUser: (id: string) => void, warn: Warn) {
    this.#disconnectUser = disconnectUser;
    this.#warn = warn;
  }

  write(user: string): Buffer {
    return encodeEvent({ from: this.#node, user, serial: ++this.#written });
  }

  obey(order: Buffer): 'new' | 'known' | 'unreadable' {
    const { from, user, serial } = (decodeEvent(order)?.event ?? {}) as Record<string, unknown>;
    if (typeof from !== 'string' || typeof user !== 'string') {
      this.#warn({}, 'Ignored an unreadable message on the Redis control channel.');
      return 'unreadable';
    }
    if (from === this.#node || (typeof serial === 'number' && !this.#remember(`${from} ${serial}`)))
      return 'known';
    try {
      detached(() => this.#disconnectUser(user));
    } catch (error) {
      this.#warn({ error }, 'Could not disconnect a user.');
    }
    return 'new';
  }

  /** False if it was known. */
  #remember(id: string): boolean {
    if (this.#obeyed.has(id)) return false;
    const [oldest] = this.#obeyed.add(id);
    if (this.#obeyed.size > REMEMBERED_ORDERS) this.#obeyed.delete(oldest);
    return true;
  }
}

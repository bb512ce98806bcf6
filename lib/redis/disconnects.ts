import { randomUUID } from 'node:crypto';
import { detached } from '../support/detached.js';
import { decodeEvent, encodeEvent } from './codec.js';
import type { Warn } from './warn.js';

/** Writes and obeys the orders by which `disconnectUser` goes from node to node. */
export class Disconnects {
  readonly born = performance.now();
  readonly #node = randomUUID();
  readonly #disconnectUser: (id: string) => void;
  readonly #warn: Warn;

  constructor(disconnectUser: (id: string) => void, warn: Warn) {
    this.#disconnectUser = disconnectUser;
    this.#warn = warn;
  }

  write(user: string): Buffer {
    return encodeEvent({ from: this.#node, user });
  }

  /** False if it is not an order. */
  obey(order: Buffer): boolean {
    const { from, user } = (decodeEvent(order)?.event ?? {}) as Record<string, unknown>;
    if (typeof from !== 'string' || typeof user !== 'string') {
      this.#warn({}, 'Ignored an unreadable message on the Redis control channel.');
      return false;
    }
    try {
      if (from !== this.#node) detached(() => this.#disconnectUser(user));
    } catch (error) {
      this.#warn({ error }, 'Could not disconnect a user.');
    }
    return true;
  }
}

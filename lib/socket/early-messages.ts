import type { Limits } from '../api/limits.js';
import { limitError } from '../document/limits.js';

const MIB = 1024 * 1024;
const MIN_BYTES_PER_SOCKET = MIB;
const MIN_BYTES_IN_ALL = 64 * MIB;
/** A socket may always hold this much, so that a crowd of large messages keeps no usual client out. */
const FREE_BYTES = 4096;
/** What the objects around a message weigh. */
const BYTES_PER_MESSAGE = 256;

/** What a socket has sent ahead of its ack. It is kept as bytes, since parsed input can weigh many times more. */
export class EarlyMessages {
  #messages: Uint8Array[] = [];
  #operations = 0;
  #weight = 0;

  /** All of a server's sockets share `total`. */
  constructor(
    private readonly limits: Limits,
    private readonly total: { earlyBytes: number },
  ) {}

  /** Keeps a copy, or says why it cannot. */
  hold(bytes: Uint8Array, startsOperation: boolean): string | undefined {
    const { limits, total } = this;
    const added = bytes.length + BYTES_PER_MESSAGE;
    const largest = limits.maxRequestBytes + BYTES_PER_MESSAGE;
    if (startsOperation && ++this.#operations > limits.maxOperationsPerSocket)
      return limitError(limits, 'maxOperationsPerSocket', 'More operations wait for the ack than').message;
    if (this.#weight + added > Math.max(largest, MIN_BYTES_PER_SOCKET))
      return limitError(limits, 'maxRequestBytes', 'More waits for the ack than').message;
    if (this.#weight + added > FREE_BYTES && total.earlyBytes + added > Math.max(largest, MIN_BYTES_IN_ALL))
      return 'Too much waits for the acks of all sockets together. Try again later.';
    this.#messages.push(new Uint8Array(bytes));
    this.#weight += added;
    total.earlyBytes += added;
    return undefined;
  }

  /** Gives them up, in the order they came. */
  release(): Uint8Array[] {
    this.total.earlyBytes -= this.#weight;
    this.#weight = 0;
    return this.#messages.splice(0);
  }
}

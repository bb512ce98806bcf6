import type { Socket } from 'node:net';

/** Node.js tells how much of a write is left only here. Its own socket time-outs read the same field. */
type WithHandle = Socket & { readonly _handle?: { readonly writeQueueSize?: number } | null };

/** The end of a long write leaves the kernel's buffers unseen. For so many calls it is taken to be on its way. */
const CALLS_TO_DRAIN = 20;

/** Tells whether the peer of one socket is at work, even while no reply is complete. */
export class Traffic {
  #read = 0;
  #unsent = 0;
  #draining = 0;

  /** Whether, since the last call, bytes have arrived or a write that had to wait has got further. */
  hasFlowed(socket: WithHandle | undefined): boolean {
    const read = socket?.bytesRead ?? 0;
    const unsent = socket?._handle?.writeQueueSize ?? 0;
    if (read !== this.#read) this.#draining = 0;
    else if (this.#unsent > 0 && unsent === 0) this.#draining = CALLS_TO_DRAIN;
    const hasFlowed =
      read !== this.#read || this.#draining-- > 0 || (this.#unsent > 0 && unsent !== this.#unsent);
    this.#read = read;
    this.#unsent = unsent;
    return hasFlowed;
  }
}

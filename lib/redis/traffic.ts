import type { Socket } from 'node:net';

/** Node.js tells how much of a write is left only here. Its own socket time-outs read the same field. */
type WithHandle = Socket & { readonly _handle?: { readonly writeQueueSize?: number } | null };

/** Tells whether the peer of one socket is at work, even while no reply is complete. */
export class Traffic {
  #read = 0;
  #unsent = 0;

  /** Whether, since the last call, bytes have arrived or a write that had to wait has got further. */
  hasFlowed(socket: WithHandle | undefined): boolean {
    const read = socket?.bytesRead ?? 0;
    const unsent = socket?._handle?.writeQueueSize ?? 0;
    const hasFlowed = read !== this.#read || (this.#unsent > 0 && unsent !== this.#unsent);
    this.#read = read;
    this.#unsent = unsent;
    return hasFlowed;
  }
}

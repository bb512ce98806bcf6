import type { Socket } from 'node:net';

/** Only the handle tells how much of a write is left. Node.js's own socket time-outs read the same field. */
type SocketWithHandle = Socket & { readonly _handle?: { readonly writeQueueSize?: number } | null };

/** The end of a long write leaves the kernel's buffers unseen, so it counts as moving for this many more polls. */
const POLLS_TO_DRAIN = 20;

/** Tells whether bytes move on a socket, so that a long request or reply is not taken for silence. */
export class SocketActivity {
  #bytesRead = 0;
  #bytesUnsent = 0;
  #drainPollsLeft = 0;

  /** Whether, since the last poll, bytes have arrived or a write that had to wait has got further. */
  poll(socket: SocketWithHandle | undefined): boolean {
    const bytesRead = socket?.bytesRead ?? 0;
    const bytesUnsent = socket?._handle?.writeQueueSize ?? 0;
    const hasRead = bytesRead !== this.#bytesRead;
    const hasWritten = this.#bytesUnsent > 0 && bytesUnsent !== this.#bytesUnsent;
    this.#bytesRead = bytesRead;
    this.#bytesUnsent = bytesUnsent;

    if (hasRead) this.#drainPollsLeft = 0;
    else if (hasWritten && bytesUnsent === 0) this.#drainPollsLeft = POLLS_TO_DRAIN;
    const isDraining = this.#drainPollsLeft > 0;
    if (isDraining) this.#drainPollsLeft--;
    return hasRead || hasWritten || isDraining;
  }
}

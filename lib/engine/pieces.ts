/** Bytes that wait for a client, handed out in pieces so that the client's progress through a large message shows. */
export class Pieces {
  bytes = 0;
  /** Whether the piece that was taken last ended its message. */
  isWhole = true;
  readonly #messages: Uint8Array[] = [];

  /** The message is not copied, so nothing may change its bytes afterwards. */
  add(message: Uint8Array): void {
    this.#messages.push(message);
    this.bytes += message.length;
  }

  take(maxBytes: number): Uint8Array | undefined {
    const messages = this.#messages;
    if (messages.length === 0) return undefined;
    const first = messages[0];
    this.isWhole = first.length <= maxBytes;
    this.bytes -= Math.min(first.length, maxBytes);
    if (this.isWhole) return messages.shift();
    messages[0] = first.subarray(maxBytes);
    return first.subarray(0, maxBytes);
  }
}

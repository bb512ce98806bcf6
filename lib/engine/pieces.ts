/** Bytes that wait for a client, handed out in pieces so that its progress through a large message shows. */
export class Pieces {
  bytes = 0;
  /** Whether the piece that was taken last ended its message. */
  isWhole = true;
  readonly #messages: Uint8Array[] = [];

  /** The bytes must be the caller's own. */
  add(message: Uint8Array): void {
    this.#messages.push(message);
    this.bytes += message.length;
  }

  take(most: number): Uint8Array | undefined {
    const messages = this.#messages;
    if (messages.length === 0) return undefined;
    const first = messages[0];
    this.isWhole = first.length <= most;
    this.bytes -= Math.min(first.length, most);
    if (this.isWhole) return messages.shift();
    messages[0] = first.subarray(most);
    return first.subarray(0, most);
  }
}

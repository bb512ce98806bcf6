/** Bytes that wait for a client, handed out in pieces so that the client's progress through a large message shows. */
export class Pieces {
  bytes = 0;
  /** Whether the piece that was taken last ended its message. */
  isWhole = true;
  readonly #chunks: { bytes: Uint8Array; readonly endsMessage: boolean }[] = [];

  /** The bytes are not copied, so nothing may change them afterwards. */
  add(bytes: Uint8Array, endsMessage = true): void {
    this.#chunks.push({ bytes, endsMessage });
    this.bytes += bytes.length;
  }

  take(maxBytes: number): Uint8Array | undefined {
    const chunk = this.#chunks.at(0);
    if (chunk === undefined) return undefined;
    const piece = chunk.bytes.subarray(0, maxBytes);
    chunk.bytes = chunk.bytes.subarray(piece.length);
    this.bytes -= piece.length;
    this.isWhole = chunk.bytes.length === 0 && chunk.endsMessage;
    if (chunk.bytes.length === 0) this.#chunks.shift();
    return piece;
  }
}

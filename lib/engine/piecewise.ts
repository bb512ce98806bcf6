import { Pieces } from './pieces.js';
import type { HttpListener } from './port.js';

export const PIECE_BYTES = 64 * 1024;

/** A response over a stream that keeps what it is given. Writes are copied, and passed on at the stream's pace. */
export abstract class PiecewiseResponse {
  listener: HttpListener | undefined;
  protected isOver = false;
  #pieces: Pieces | undefined;
  #isFull = false;
  #isEnding = false;

  /** Hands the stream a piece, and returns whether the stream wants more. If not, `resume` must follow. */
  protected abstract put(piece: Uint8Array): boolean;
  /** Ends the stream. `finished` or `aborted` must follow. */
  protected abstract putEnd(): void;

  get unsent(): number {
    return this.#pieces?.bytes ?? 0;
  }

  write(bytes: Uint8Array): boolean {
    if (bytes.length > 0) {
      this.#pieces ??= new Pieces();
      this.#pieces.add(new Uint8Array(bytes));
    }
    return this.#feed();
  }

  end(): void {
    this.#isEnding = true;
    this.#feed();
  }

  protected resume(): void {
    if (!this.#isFull || this.isOver) return;
    this.#isFull = false;
    if (this.#feed() && !this.#isEnding) this.listener?.onDrain();
    else if (!this.isOver) this.listener?.onProgress();
  }

  protected finished(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.listener?.onFinish();
  }

  protected aborted(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.#pieces = undefined;
    this.listener?.onAbort();
  }

  #feed(): boolean {
    for (let piece; !this.#isFull && (piece = this.#pieces?.take(PIECE_BYTES));)
      this.#isFull = !this.put(piece);
    if (!this.#isEnding || this.#pieces?.bytes) return !this.#isFull;
    this.#isFull = false;
    this.putEnd();
    return true;
  }
}

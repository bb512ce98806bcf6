import { Pieces } from './pieces.js';
import type { HttpListener } from './port.js';

export const PIECE_BYTES = 64 * 1024;

/** A response over a stream that keeps what it is given. It copies, and hands on no more than the stream asks for. */
export abstract class PiecewiseResponse {
  listener: HttpListener | undefined;
  protected isOver = false;
  #pieces: Pieces | undefined;
  #full = false;
  #ending = false;

  /** Hands the stream a piece, and says whether it wants more. If not, `resume` must follow. */
  protected abstract put(piece: Uint8Array): boolean;
  /** Ends the stream. `finished` or `aborted` must follow. */
  protected abstract putEnd(): void;

  get unsent(): number {
    return this.#pieces?.bytes ?? 0;
  }

  write(bytes: Uint8Array): boolean {
    if (bytes.length > 0) (this.#pieces ??= new Pieces()).add(new Uint8Array(bytes));
    return this.#feed();
  }

  end(): void {
    this.#ending = true;
    this.#feed();
  }

  protected resume(): void {
    if (!this.#full || this.isOver) return;
    this.#full = false;
    if (this.#feed() && !this.#ending) this.listener?.onDrain();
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
    for (let piece; !this.#full && (piece = this.#pieces?.take(PIECE_BYTES));) this.#full = !this.put(piece);
    if (!this.#ending || this.#pieces?.bytes) return !this.#full;
    this.#full = false;
    this.putEnd();
    return true;
  }
}

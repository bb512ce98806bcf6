import { type ByteWriter, copyText } from '../../protocol/byte-writer.js';
import { writeString } from '../../protocol/json-string.js';

/** What `Buffer#write` calls once it has sorted out its arguments. */
type Latin1Buffer = Buffer & { latin1Write(text: string, offset: number): number };

/** A result shorter than this has too few strings to gain from a batch. */
export const BATCH_FROM_BYTES = 2048;
const MIN_LENGTH = 8;
const MAX_LENGTH = 256;
/** A batch of this many characters stays in the processor's nearest cache. */
const BATCH_LENGTH = 8192;
const QUOTE = 0x22;
const WIDE = /[\u0100-\uffff]/g;

// Nothing that could re-enter runs while this is in use.
const scratch = Buffer.allocUnsafeSlow(BATCH_LENGTH + MAX_LENGTH + 16) as Latin1Buffer;
const scratchView = new DataView(scratch.buffer);

/**
 * The strings of a large result. Getting a string out of V8 takes a native call, or a slow read of each
 * character. So each only leaves a hole of its own length, and one call fetches hundreds. A string that does not
 * fit its hole, for an escape or a character beyond ASCII, is a misfit: it is written when the bytes are copied out.
 */
export class StringBatch {
  #text = '';
  #count = 0;
  /** The position and the length of each hole. */
  readonly #holes: number[] = [];
  /** In the order of their positions. */
  readonly #misfits: { at: number; text: string }[] = [];
  #maxLength = MAX_LENGTH;

  constructor(private readonly writer: ByteWriter) {}

  write(text: string): void {
    const { writer } = this;
    const { length } = text;
    if (length < MIN_LENGTH || length > this.#maxLength) return writeString(writer, text);
    const at = writer.reserve(length + 2) + 1;
    const { bytes } = writer;
    bytes[at - 1] = bytes[at + length] = QUOTE;
    writer.length = at + length + 1;
    this.#holes[this.#count++] = at;
    this.#holes[this.#count++] = length;
    this.#text += text;
    if (this.#text.length >= BATCH_LENGTH) this.fill();
  }

  /** Fills the holes. Returns whether the writer's bytes are now right as they are. */
  fill(): boolean {
    if (this.#count > 0) this.#fill(this.#text);
    this.#text = '';
    this.#count = 0;
    return this.#misfits.length === 0;
  }

  /** Forgets the strings from byte `from` on. */
  truncate(from: number): void {
    this.fill();
    this.#misfits.length = this.#firstMisfit(from);
  }

  /** Copies a stretch of whole values out of the writer, after `fill`. */
  copy(output: ByteWriter, start: number, end: number): void {
    const misfits = this.#misfits;
    let from = start;
    for (let i = this.#firstMisfit(start); i < misfits.length && misfits[i].at < end; i++) {
      const { at, text } = misfits[i];
      output.range(this.writer, from, at - 1);
      writeString(output, text);
      from = at + text.length + 1;
    }
    output.range(this.writer, from, end);
  }

  #fill(text: string): void {
    scratch.latin1Write(text, 0);
    const holes = this.#holes;
    const count = this.#count;
    const { view } = this.writer;
    const obstacles = new Obstacles(text);
    let obstacle = obstacles.next(0);
    let misfitLength = 0;
    for (let hole = 0, from = 0; hole < count; hole += 2) {
      const at = holes[hole];
      const length = holes[hole + 1];
      if (obstacle < from + length) {
        this.#misfits.push({ at, text: text.slice(from, from + length) });
        misfitLength += length;
        obstacle = obstacles.next(from + length);
      } else copyText(scratchView, from, view, at, length);
      from += length;
    }
    // Text in another script would all be handled twice.
    if (misfitLength > BATCH_LENGTH / 4) this.#maxLength = 0;
  }

  #firstMisfit(from: number): number {
    let low = 0;
    for (let high = this.#misfits.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#misfits[middle].at < from) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Finds what is not plain ASCII in the text that the scratch buffer holds. Each kind has its quickest search. */
class Obstacles {
  #quote = -1;
  #backslash = -1;
  #wide = -1;
  #unprintable = -1;

  constructor(private readonly text: string) {}

  /** The text's length if there is none. `from` must never go back. */
  next(from: number): number {
    const { text } = this;
    if (this.#quote < from) this.#quote = this.#indexOf('"', from);
    if (this.#backslash < from) this.#backslash = this.#indexOf('\\', from);
    if (this.#unprintable < from) this.#unprintable = findUnprintable(from, text.length);
    if (this.#wide < from) {
      WIDE.lastIndex = from;
      this.#wide = WIDE.test(text) ? WIDE.lastIndex - 1 : text.length;
    }
    return Math.min(this.#quote, this.#backslash, this.#unprintable, this.#wide);
  }

  #indexOf(character: string, from: number): number {
    const index = this.text.indexOf(character, from);
    return index < 0 ? this.text.length : index;
  }
}

/** The first byte of the scratch buffer that is below 0x20 or above 0x7f, or else `end`. */
function findUnprintable(from: number, end: number): number {
  const view = scratchView;
  let at = from;
  for (; at < end; at += 8) {
    const a = view.getInt32(at, true);
    const b = view.getInt32(at + 4, true);
    if (((a | b | (a - 0x20202020) | (b - 0x20202020)) & 0x80808080) !== 0) break;
  }
  while (at < end && scratch[at] >= 0x20 && scratch[at] <= 0x7f) at++;
  return Math.min(at, end);
}

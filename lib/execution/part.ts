import type { FieldError, Path } from './field-error.js';

const NONE: Part[] = [];

/** A stretch of the result that is not final yet: a value that is awaited, or one with such values inside. */
export class Part {
  parent: Part | undefined;
  children = NONE;
  /** Children that have not settled. */
  pending = 0;
  /** Its own bytes. An awaited value's are written later, further on in the buffer. */
  start: number;
  end: number;
  awaited = false;
  nulled = false;
  /** Takes the place of any failure inside. */
  failure: FieldError | undefined;
  onSettled: (() => void) | undefined;
  /** Set while a list is still being read into it. */
  onUnwanted: (() => void) | undefined;

  /** `from` and `to` are the bytes of the parent that it stands for. */
  constructor(
    readonly from: number,
    readonly to: number,
    readonly path: Path,
    readonly catches: boolean,
  ) {
    this.start = from;
    this.end = to;
  }

  /** Adds an empty child after all others. Thousands in a row stand side by side, and do not nest. */
  extend(): Part {
    const child = new Part(this.end, this.end, this.path, false);
    child.parent = this;
    if (this.children === NONE) this.children = [];
    this.children.push(child);
    this.pending++;
    return child;
  }

  /** Whether it lies in a value that is null, or that will be once its other fields have settled. */
  get doomed(): boolean {
    return this.nulled || this.failure !== undefined || (this.parent?.doomed ?? false);
  }

  /** Tells the lists that are being read into it to stop. Those inside a null have been told. */
  stopLists(): void {
    const { onUnwanted } = this;
    this.onUnwanted = undefined;
    onUnwanted?.();
    for (const child of this.children) if (!child.nulled) child.stopLists();
  }
}

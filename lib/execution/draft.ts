import type { FieldNode } from 'graphql';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { writeString } from '../../protocol/json-string.js';
import { type FieldError, locate, type Path } from './field-error.js';
import { ERROR_PACE } from './graphql-version.js';
import { Part } from './part.js';
import { BATCH_FROM_BYTES, StringBatch } from './string-batch.js';

/** What a gap is for: a field's value, or an item of one of its lists. */
interface Position {
  readonly field: { readonly nodes: readonly FieldNode[] };
}

/**
 * A result's data while it is being written. Values go straight into one buffer that the draft alone owns. A
 * promise leaves a gap; its value is appended when it comes, and `writeTo` puts the pieces in order. A result
 * with no promise in it is simply the buffer.
 */
export abstract class Draft {
  readonly writer = ByteWriter.acquire();
  /** The parts of the pass now running that have no parent yet, in the order of their bytes. */
  readonly open: Part[] = [];
  errors: FieldError[] | undefined;
  abandoned = false;
  #root: Part | undefined;
  #strings: StringBatch | undefined;
  #anyNulled = false;
  #anyList = false;

  /** Hears of a value that came when its gap was no longer wanted. */
  protected abstract drop(shape: Position, value: unknown): void;

  /** Hears of a position that an error has made null. */
  protected abstract onNull(path: Path, error: FieldError): void;

  /** Finishes the writer's bytes. Returns whether they are the data as they stand, with no need of `writeTo`. */
  seal(): boolean {
    return (this.#strings?.fill() ?? true) && this.#root === undefined;
  }

  writeString(text: string): void {
    if (this.#strings !== undefined) return this.#strings.write(text);
    writeString(this.writer, text);
    if (this.writer.length > BATCH_FROM_BYTES) this.#strings = new StringBatch(this.writer);
  }

  /** Leaves a gap, for `write` to fill once the promise has its value. */
  defer(
    promise: PromiseLike<unknown>,
    shape: Position | undefined,
    path: Path,
    catches: boolean,
    write: (value: unknown) => void,
  ): void {
    const part = new Part(this.writer.length, this.writer.length, path, catches);
    this.#await(part, promise, shape, write);
    this.open.push(part);
  }

  /** Leaves a gap at the end of the data. */
  append(promise: Promise<void>, write: () => void): void {
    if (this.#root) this.#await(this.#root.extend(), promise, undefined, write);
    else this.defer(promise, undefined, undefined, false, write);
  }

  /** Leaves a gap for the items of a list, which come one by one until `closeList`. */
  openList(path: Path): Part {
    const list = new Part(this.writer.length, this.writer.length, path, false);
    this.#anyList = true;
    list.pending = 1;
    this.open.push(list);
    return list;
  }

  addItem(list: Part, shape: Position, write: (item: unknown) => void, item: unknown): void {
    this.#fill(list.extend(), shape, write, item);
  }

  closeList(list: Part, failure?: FieldError): void {
    if (failure) this.#fail(list, failure);
    else if (--list.pending === 0 && this.#isWanted(list)) this.#settle(list);
  }

  #await(
    part: Part,
    promise: PromiseLike<unknown>,
    shape: Position | undefined,
    write: (value: unknown) => void,
  ): void {
    part.awaited = true;
    Promise.resolve(promise).then(
      (value) => this.#fill(part, shape, write, value),
      (error: unknown) => this.#fail(part, locate(error, shape?.field.nodes, part.path)),
    );
  }

  /** Remembers where a value with gaps lies, from byte `from` and open part `first` on, so that it can be nulled. */
  enclose(first: number, from: number, path: Path, catches: boolean): Part {
    const part = new Part(from, this.writer.length, path, catches);
    this.#adopt(part, first);
    this.open.push(part);
    return part;
  }

  /** Takes back all that was written since byte `from` and open part `first`, and writes null. */
  nullify(first: number, from: number, error: FieldError, path: Path): void {
    this.discard(first);
    this.onNull(path, error);
    this.#strings?.truncate(from);
    this.writer.length = from;
    this.writer.ascii('null');
    (this.errors ??= []).push(error);
  }

  /** Gives up the open parts from `first` on. */
  discard(first: number): void {
    while (this.open.length > first) this.#null(this.open.pop()!);
  }

  /** Fails the object at `path`, but only once its pending fields have settled. */
  failLater(first: number, path: Path, error: FieldError): void {
    const part = this.enclose(first, this.writer.length, path, false);
    part.failure = error;
    if (this.#anyList) part.stopLists();
  }

  /** Ends the first pass, which left gaps. */
  whenComplete(from: number, onSettled: () => void): void {
    const root = (this.#root = new Part(from, this.writer.length, undefined, true));
    root.onSettled = onSettled;
    this.#adopt(root, 0);
  }

  /** Stops filling gaps. The draft never completes. */
  abandon(): void {
    this.abandoned = this.#anyNulled = true;
    if (this.#anyList) for (const part of [this.#root, ...this.open]) part?.stopLists();
  }

  /** Writes the finished data, which began at byte `from`. */
  writeTo(output: ByteWriter, from: number): void {
    this.seal();
    if (this.#root) this.#stitch(output, this.#root);
    else this.#copy(output, from, this.writer.length);
  }

  #stitch(output: ByteWriter, part: Part): void {
    if (part.nulled) return output.ascii('null');
    let at = part.start;
    for (const child of part.children) {
      this.#copy(output, at, child.from);
      this.#stitch(output, child);
      at = child.to;
    }
    this.#copy(output, at, part.end);
  }

  #copy(output: ByteWriter, start: number, end: number): void {
    if (this.#strings) this.#strings.copy(output, start, end);
    else output.range(this.writer, start, end);
  }

  #fill(part: Part, shape: Position | undefined, write: (value: unknown) => void, value: unknown): void {
    if (!this.#isWanted(part)) return shape && this.drop(shape, value);
    part.start = this.writer.length;
    try {
      write(value);
    } catch (error) {
      this.discard(0);
      return this.#fail(part, locate(error, shape?.field.nodes, part.path));
    }
    part.end = this.writer.length;
    if (this.open.length > 0) this.#adopt(part, 0);
    else this.#settle(part);
  }

  #adopt(part: Part, first: number): void {
    part.children = this.open.splice(first);
    part.pending = part.children.length;
    for (const child of part.children) child.parent = part;
  }

  #null(part: Part): void {
    part.nulled = this.#anyNulled = true;
    if (this.#anyList) part.stopLists();
  }

  #isWanted(part: Part): boolean {
    if (!this.#anyNulled) return true;
    for (let at: Part | undefined = part; at; at = at.parent) if (at.nulled) return false;
    return !this.abandoned;
  }

  #settle(part: Part): void {
    if (part.failure) return this.#fail(part, part.failure);
    part.onSettled?.();
    if (part.parent && --part.parent.pending === 0) this.#settle(part.parent);
  }

  /** Nulls the nearest position that may be null. */
  #fail(part: Part, failure: FieldError): void {
    if (!this.#isWanted(part)) return;
    let target = part;
    let error = failure;
    let microtasks = part.awaited ? ERROR_PACE.awaited : 0;
    while (!target.catches) {
      const parent = target.parent!;
      for (let path = target.path; path && path !== parent.path; path = path.prev) {
        microtasks += typeof path.key === 'number' ? ERROR_PACE.list : ERROR_PACE.object;
      }
      if (parent.awaited || parent.failure) microtasks += ERROR_PACE.awaited;
      error = parent.failure ?? error;
      target = parent;
    }
    void afterMicrotasks(microtasks, () => {
      if (!this.#isWanted(target)) return;
      this.#null(target);
      this.onNull(target.path, error);
      (this.errors ??= []).push(error);
      this.#settle(target);
    });
  }
}

async function afterMicrotasks(count: number, action: () => void): Promise<void> {
  for (let i = 0; i < count; i++) await undefined;
  action();
}

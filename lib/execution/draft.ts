import type { FieldNode } from 'graphql';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { writeString } from '../../protocol/json-string.js';
import type { Account, Budget } from './budget.js';
import { FieldError, locate, type Path } from './field-error.js';
import { ERROR_PACE } from './graphql-version.js';
import { Part } from './part.js';
import { BATCH_FROM_BYTES, StringBatch } from './string-batch.js';

/** What a gap is for: a field's value, or an item of one of its lists. */
interface Position {
  readonly field: { readonly nodes: readonly FieldNode[] };
}

/** Decides when an execution goes on after one of its promises has settled. */
export interface Pacer {
  resume(action: () => void): void;
}

/** Most results end below this size, and never touch the budget. */
const FIRST_CHECK_BYTES = 64 * 1024;
const MIN_BYTES_BETWEEN_CHECKS = 1024;
const MAX_BYTES_BETWEEN_CHECKS = 256 * 1024;
/** About what each takes on the heap: a gap with its promise, a value around gaps, and an error with its stack. */
const BYTES_PER_GAP = 400;
const BYTES_PER_ENCLOSURE = 200;
export const BYTES_PER_ERROR = 1000;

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
  pacer: Pacer | undefined;
  /** `checkSize` is due once the writer is longer than this. Each part and each error brings that nearer. */
  nextCheck: number;
  /** Set once a limit on memory has stopped the draft. Its data is then null, with this as its only error. */
  refusal: FieldError | undefined;
  #heapBytes = 0;
  #chargedBytes = 0;
  #root: Part | undefined;
  #strings: StringBatch | undefined;
  #anyNulled = false;
  #anyList = false;

  constructor(readonly budget: Budget) {
    this.nextCheck = Math.min(FIRST_CHECK_BYTES, budget.limits.maxResultBytes);
  }

  protected abstract get account(): Account;

  /** Hears of a value that came when its gap was no longer wanted. */
  protected abstract drop(shape: Position, value: unknown): void;

  /** Hears of a position that an error has made null. */
  protected abstract onNull(path: Path, error: FieldError): void;

  /** Finishes the writer's bytes. Returns whether they are the data as they stand, with no need of `writeTo`. */
  seal(): boolean {
    return (this.#strings?.fill() ?? true) && this.#root === undefined;
  }

  writeString(text: string): void {
    if (this.#strings !== undefined) {
      this.#strings.write(text);
      if (this.writer.length > this.nextCheck) this.checkSize();
      return;
    }
    writeString(this.writer, text);
    if (this.writer.length > BATCH_FROM_BYTES) this.#strings = new StringBatch(this.writer);
  }

  /** Charges what the draft has grown by. Throws if its operation has been refused. */
  checkSize(): void {
    this.#measure();
    if (this.refusal) throw this.refusal;
  }

  /** Stops the draft at a limit. Unlike an abandoned draft, a refused one still completes. */
  refuse(error: unknown): void {
    if (this.refusal) return;
    const refusal = new FieldError(error, undefined, undefined);
    this.refusal = refusal;
    this.nextCheck = -1;
    const root = this.#root;
    // In the first pass, the next check throws and `endFirstPass` does the rest.
    if (root === undefined) return;
    const { onSettled } = root;
    root.onSettled = undefined;
    this.#null(root);
    this.onNull(undefined, refusal);
    // A pending promise keeps the draft alive, so the draft lets go of what it holds.
    root.children = [];
    this.#strings = undefined;
    this.writer.reset();
    queueMicrotask(() => {
      this.errors = [refusal];
      if (!this.abandoned) onSettled?.();
    });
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
    this.#hold(BYTES_PER_GAP);
    list.pending = 1;
    this.open.push(list);
    return list;
  }

  addItem(list: Part, shape: Position, write: (item: unknown) => void, item: unknown): void {
    this.#hold(BYTES_PER_GAP);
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
    this.#hold(BYTES_PER_GAP);
    const fill = (value: unknown): void => this.#fill(part, shape, write, value);
    const fail = (error: unknown): void => this.#fail(part, locate(error, shape?.field.nodes, part.path));
    const { pacer } = this;
    if (pacer) void Promise.resolve(promise).then(paced(pacer, fill), paced(pacer, fail));
    else void Promise.resolve(promise).then(fill, fail);
  }

  /** Remembers where a value with gaps lies, from byte `from` and open part `first` on, so that it can be nulled. */
  enclose(first: number, from: number, path: Path, catches: boolean): Part {
    const part = new Part(from, this.writer.length, path, catches);
    this.#hold(BYTES_PER_ENCLOSURE);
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
    this.#report(error);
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

  /** Returns whether the data, which began at byte `from`, is complete. If not, `whenComplete` must follow. */
  endFirstPass(from: number): boolean {
    if (this.writer.length > this.nextCheck) this.#measure();
    if (this.refusal) {
      this.errors = undefined;
      this.nullify(0, from, this.refusal, undefined);
    }
    if (this.open.length > 0) return false;
    this.#refund();
    return true;
  }

  whenComplete(from: number, onSettled: () => void): void {
    const root = (this.#root = new Part(from, this.writer.length, undefined, true));
    root.onSettled = onSettled;
    this.#adopt(root, 0);
  }

  /** Stops filling gaps. The draft never completes. */
  abandon(): void {
    this.abandoned = true;
    this.#anyNulled = true;
    this.#refund();
    if (this.#anyList) for (const part of [this.#root, ...this.open]) part?.stopLists();
  }

  /** Writes the finished data, which began at byte `from`. */
  writeTo(output: ByteWriter, from: number): void {
    this.seal();
    if (this.#root) this.#stitch(output, this.#root);
    else this.#copy(output, from, this.writer.length);
  }

  #report(error: FieldError): void {
    this.errors ??= [];
    this.errors.push(error);
    this.#hold(BYTES_PER_ERROR);
  }

  #hold(bytes: number): void {
    this.#heapBytes += bytes;
    this.nextCheck -= bytes;
  }

  #measure(): void {
    const { account, budget } = this;
    const { length } = this.writer;
    const { maxResultBytes } = budget.limits;
    const bytes = length + this.#heapBytes;
    // An abandoned draft has had its refund, and gets no other.
    if (!this.abandoned) {
      account.charge(bytes - this.#chargedBytes);
      this.#chargedBytes = bytes;
    }
    if (length > maxResultBytes) {
      const error = budget.resultTooLarge();
      account.refuse(error);
      this.refuse(error);
    }
    budget.enforce();
    if (account.refusal) this.refuse(account.refusal);
    if (this.refusal) return;
    const step = Math.min(
      Math.max(Math.floor(bytes / 2), MIN_BYTES_BETWEEN_CHECKS),
      MAX_BYTES_BETWEEN_CHECKS,
    );
    this.nextCheck = Math.min(length + step, maxResultBytes);
  }

  #refund(): void {
    if (this.#chargedBytes === 0) return;
    this.account.charge(-this.#chargedBytes);
    this.#chargedBytes = 0;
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
      if (this.writer.length > this.nextCheck) this.checkSize();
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
    if (part === this.#root) this.#refund();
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
      this.#report(error);
      this.#settle(target);
    });
  }
}

function paced(pacer: Pacer, next: (outcome: unknown) => void): (outcome: unknown) => void {
  return (outcome) => pacer.resume(() => next(outcome));
}

async function afterMicrotasks(count: number, action: () => void): Promise<void> {
  for (let i = 0; i < count; i++) await undefined;
  action();
}

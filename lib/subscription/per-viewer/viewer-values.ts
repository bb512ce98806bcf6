import type { GraphQLFormattedError } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import { type Hole, VALUE_END } from '../../execution/holes.js';
import { pointerTo, startOfData, type Template } from './template.js';

const BYTES_PER_SLOT = 8;
const BYTES_PER_STRING = 24;
const BYTES_PER_ERROR = 600;
/** Each member would otherwise keep a string of its own for each of these. */
const COMMON_VALUES = ['true', 'false', 'null', '0'];

/** The errors of one hole. They hold its path, so they are good only while the hole stays where it was. */
interface HoleErrors {
  readonly pointer: string;
  readonly errors: GraphQLFormattedError[];
}

/** One member's values for the holes of a template, as JSON in Latin-1 text. */
export class ViewerValues {
  /** By slot. */
  readonly values: string[] = [];
  #errors: Map<number, HoleErrors> | undefined;
  /** The errors whose path leads to no hole, as `formatError` may leave them. */
  #strayErrors: GraphQLFormattedError[] = [];
  #textBytes = 0;

  /** `unsent` gets, by slot, what the client still has of each value that has changed since the last result was sent. */
  constructor(readonly unsent?: Map<number, string | undefined>) {}

  /** About what the values take on the heap. */
  get bytes(): number {
    return this.values.length * BYTES_PER_SLOT + this.#textBytes + this.#errorCount * BYTES_PER_ERROR;
  }

  get hasStrayErrors(): boolean {
    return this.#strayErrors.length > 0;
  }

  /** The holes whose kept errors have a path that is no longer right. */
  movedErrors(template: Template): Hole[] {
    const moved: Hole[] = [];
    for (const [slot, { pointer }] of this.#errors ?? []) {
      const hole = template.holeAt(slot);
      if (hole === undefined) this.#errors?.delete(slot);
      else if (pointerTo(hole) !== pointer) moved.push(hole);
    }
    return moved;
  }

  /**
   * Takes the result of the execution that has filled `holes`. Returns false if the member's result is more than the
   * template with these values: if a null has climbed out of a hole, or a hole has failed beneath a shared null.
   */
  take(
    template: Template,
    holes: readonly Hole[],
    result: Payload,
    errors: readonly GraphQLFormattedError[] | undefined,
  ): boolean {
    const { json } = result;
    let start = startOfData(errors);
    for (const { slot } of holes) {
      let end = start;
      while (end < json.length && json[end] !== VALUE_END) end++;
      if (end === json.length) return false;
      this.#set(slot, textOf(json, start, end));
      this.#errors?.delete(slot);
      start = end + 1;
    }
    this.#strayErrors = [];
    if (errors) this.#sortErrors(holes, errors);
    if (this.#errors === undefined) return true;
    return [...this.#errors.keys()].every((slot) => template.positionOf(slot) !== undefined);
  }

  /** The template's errors and the member's, in the order in which one execution meets them. */
  errorsFor(template: Template): string | undefined {
    if (this.#errorCount === 0 && !template.errors) return undefined;
    const shared = template.errors ?? [];
    const slots = [...(this.#errors?.keys() ?? [])].sort(
      (a, b) => (template.positionOf(a) ?? 0) - (template.positionOf(b) ?? 0),
    );
    const merged: GraphQLFormattedError[] = [];
    let sharedTaken = 0;
    for (const slot of slots) {
      const errorsBefore = Math.min(template.holeAt(slot)?.errorsBefore ?? 0, shared.length);
      for (; sharedTaken < errorsBefore; sharedTaken++) merged.push(shared[sharedTaken]);
      for (const error of this.#errors?.get(slot)?.errors ?? []) merged.push(error);
    }
    const all = merged.concat(shared.slice(sharedTaken), this.#strayErrors);
    return Buffer.from(JSON.stringify(all)).toString('latin1');
  }

  get #errorCount(): number {
    return (this.#errors?.size ?? 0) + this.#strayErrors.length;
  }

  #set(slot: number, text: string): void {
    const before = this.values[slot] as string | undefined;
    if (text === before) return;
    if (!this.unsent?.has(slot)) this.unsent?.set(slot, before);
    else if (this.unsent.get(slot) === text) this.unsent.delete(slot);
    this.values[slot] = text;
    this.#textBytes += bytesOf(text) - (before === undefined ? 0 : bytesOf(before));
  }

  #sortErrors(holes: readonly Hole[], errors: readonly GraphQLFormattedError[]): void {
    const slots = new Map(holes.map((hole) => [pointerTo(hole), hole.slot]));
    for (const error of errors) {
      const pointer = prefixesOf(error.path).find((prefix) => slots.has(prefix));
      const slot = pointer === undefined ? undefined : slots.get(pointer);
      if (pointer === undefined || slot === undefined) {
        this.#strayErrors.push(error);
        continue;
      }
      this.#errors ??= new Map();
      const ofHole = this.#errors.get(slot) ?? { pointer, errors: [] };
      ofHole.errors.push(error);
      this.#errors.set(slot, ofHole);
    }
  }
}

/** No other JSON value has both the first byte and the length of a common one. */
function textOf(json: Uint8Array, start: number, end: number): string {
  for (const text of COMMON_VALUES)
    if (text.length === end - start && text.charCodeAt(0) === json[start]) return text;
  return Buffer.from(json.buffer, json.byteOffset + start, end - start).toString('latin1');
}

function bytesOf(text: string): number {
  return COMMON_VALUES.includes(text) ? 0 : BYTES_PER_STRING + text.length;
}

/** The JSON pointers of a path's first step, its first two, and so on. */
function prefixesOf(path: unknown): string[] {
  return Array.isArray(path) ? path.map((_, index) => `/${path.slice(0, index + 1).join('/')}`) : [];
}

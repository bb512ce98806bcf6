import type { GraphQLFormattedError } from 'graphql';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import { Payload } from '../../../protocol/payload.js';
import { type Hole, HOLE_MARK } from '../../execution/holes.js';
import { pointerOf } from '../../execution/key-recorder.js';
import type { Plan } from '../../execution/plan.js';
import { WatchedObject } from '../sharing/mutation-detection.js';

const DIGIT_ZERO = 0x30;
const DIGIT_NINE = 0x39;
const DATA_AT = '{"data":'.length;
const DATA_AFTER_ERRORS_AT = '{"errors":,"data":'.length;

/** Where a hole's mark lies in the shared bytes. */
interface Mark {
  readonly start: number;
  readonly end: number;
  readonly slot: number;
}

const templates = new WeakMap<Payload, Template>();

/** A shared result with holes in its bytes. No client may get it as it is. */
export class Template {
  readonly #shared: { readonly bytes: Buffer; readonly view: DataView };
  readonly #dataStart: number;
  readonly #marks: readonly Mark[];
  /** By slot, the holes, and the indexes of their marks. A hole beneath a value that became null has no mark. */
  readonly #holeBySlot: (Hole | undefined)[] = [];
  readonly #markBySlot: (number | undefined)[] = [];
  /** How each parent looked before any member's resolver saw it. */
  readonly #parents = new Map<unknown, WatchedObject>();

  /** Marks `payload` as a template. `errors` are those in its bytes. */
  constructor(
    readonly payload: Payload,
    readonly plan: Plan,
    readonly holes: readonly Hole[],
    readonly errors: readonly GraphQLFormattedError[] | undefined,
  ) {
    const { json } = payload.keep();
    const bytes = Buffer.from(json.buffer, json.byteOffset, json.length);
    this.#shared = { bytes, view: new DataView(json.buffer, json.byteOffset, json.length) };
    this.#dataStart = startOfData(errors);
    this.#marks = findMarks(bytes);
    for (const hole of holes) this.#holeBySlot[hole.slot] = hole;
    this.#marks.forEach(({ slot }, index) => (this.#markBySlot[slot] = index));
    payload.hasHoles = true;
    templates.set(payload, this);
  }

  static of(payload: Payload): Template | undefined {
    return payload.hasHoles ? templates.get(payload) : undefined;
  }

  holeAt(slot: number): Hole | undefined {
    return this.#holeBySlot[slot];
  }

  /** The hole's place among those in the bytes; undefined if an error has nulled the object that it was in. */
  positionOf(slot: number): number | undefined {
    return this.#markBySlot[slot];
  }

  /** To be called before a member's resolvers see these holes' parents. */
  watchParents(holes: readonly Hole[]): void {
    for (const { parent } of holes)
      if (!this.#parents.has(parent)) this.#parents.set(parent, new WatchedObject(parent));
  }

  /** A hole whose parent has been written to since then, by any member. */
  findChangedParent(holes: readonly Hole[]): Hole | undefined {
    return holes.find(({ parent }) => this.#parents.get(parent)?.hasChanged !== false);
  }

  /** One member's result. `values` are by slot, and they and `errors` are JSON as Latin-1 text. */
  fill(values: readonly string[], errors: string | undefined, ending = '}'): Payload {
    const writer = ByteWriter.acquire();
    writer.ascii(errors ? `{"errors":${errors},"data":` : '{"data":');
    let at = this.#dataStart;
    for (const { start, end, slot } of this.#marks) {
      writer.range(this.#shared, at, start);
      writer.ascii(values[slot]);
      at = end;
    }
    writer.range(this.#shared, at, this.#shared.bytes.length - 1);
    writer.ascii(ending);
    return new Payload(writer);
  }
}

/** Where `data` begins in the bytes of a result with these errors. */
export function startOfData(errors: readonly GraphQLFormattedError[] | undefined): number {
  return errors ? DATA_AFTER_ERRORS_AT + Buffer.byteLength(JSON.stringify(errors)) : DATA_AT;
}

export function pointerTo({ parentPath, field }: Hole): string {
  return `${pointerOf(parentPath)}/${field.key}`;
}

function findMarks(bytes: Buffer): Mark[] {
  const marks: Mark[] = [];
  for (let start = bytes.indexOf(HOLE_MARK); start >= 0; start = bytes.indexOf(HOLE_MARK, start + 1)) {
    let slot = 0;
    let end = start + 1;
    for (; bytes[end] >= DIGIT_ZERO && bytes[end] <= DIGIT_NINE; end++)
      slot = 10 * slot + bytes[end] - DIGIT_ZERO;
    marks.push({ start, end, slot });
  }
  return marks;
}

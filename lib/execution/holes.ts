import type { ByteWriter } from '../../protocol/byte-writer.js';
import type { Path } from './field-error.js';
import type { FieldPlan, Plan } from './plan.js';

// JSON never has a raw control character, so neither of these can come from a value.
/** Followed by the hole's slot number, this stands in a shared result for a value that differs by viewer. */
export const HOLE_MARK = 0x01;
/** Ends each value in the data of an execution that fills holes. */
export const VALUE_END = 0x02;

/** One `@perViewer` field of one object, which a shared execution has left open. */
export interface Hole {
  readonly field: FieldPlan;
  readonly parent: unknown;
  readonly parentPath: Path;
  /** Names the hole within its result. A live query's hole keeps its slot from one result to the next. */
  readonly slot: number;
  /** How many errors the shared execution had when it came to the hole. */
  readonly errorsBefore: number;
}

/** The holes that one member's execution resolves, with the plan that their fields are of. */
export interface HolesToFill {
  readonly plan: Plan;
  readonly holes: readonly Hole[];
}

export type ChooseSlot = (field: FieldPlan, parent: unknown, parentPath: Path) => number;

/** Leaves the `@perViewer` fields of a shared execution open. */
export class HoleWriter {
  readonly holes: Hole[] = [];

  /** Without `chooseSlot`, the holes are numbered in order. */
  constructor(private readonly chooseSlot?: ChooseSlot) {}

  write(
    { writer, errors }: { readonly writer: ByteWriter; readonly errors: readonly unknown[] | undefined },
    field: FieldPlan,
    parent: unknown,
    parentPath: Path,
  ): void {
    const slot = this.chooseSlot ? this.chooseSlot(field, parent, parentPath) : this.holes.length;
    this.holes.push({ field, parent, parentPath, slot, errorsBefore: errors?.length ?? 0 });
    writer.byte(HOLE_MARK);
    writer.ascii(`${slot}`);
  }
}

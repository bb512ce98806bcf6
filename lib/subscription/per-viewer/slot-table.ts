import type { Path } from '../../execution/field-error.js';
import type { Hole } from '../../execution/holes.js';
import { type KeyRecorder, pointerOf } from '../../execution/key-recorder.js';
import type { FieldPlan } from '../../execution/plan.js';
import { tick } from '../../pubsub/clock.js';
import type { KeySet } from '../../support/keys.js';

/** How many values inside one parent's properties are compared. A parent with more counts as changed. */
const MAX_COMPARED_VALUES = 256;

interface Slot {
  readonly number: number;
  readonly typeName: string;
  /** The parent's id; undefined if it has no key. */
  readonly id: string | undefined;
  /** The same hole in the result before. Cleared by `finish`. */
  previous: Slot | undefined;
  /** The parent's own properties. Set by `finish`, as is `changedAt`. */
  properties: object | undefined;
  /** When the hole last had to be resolved again, by the logical clock. */
  changedAt: number;
}

/** The holes of one result of a live query, each matched with the same hole of the result before. */
export class SlotTable {
  /** One object for each unbroken line of tables. A member's values are good only within one line. */
  line: object = {};
  /** Set by `finish`. */
  finishedAt = 0;
  readonly #byField = new Map<FieldPlan, Map<string, Slot>>();
  readonly #byNumber: (Slot | undefined)[] = [];
  /** How often each hole's name has been taken, for an object that is in the result more than once. */
  readonly #repeats = new Map<Slot, number>();
  #nextFree = 0;
  #changed: { readonly after: number; readonly holes: readonly Hole[] } | undefined;

  /** `startedAt` is by the logical clock, and is no later than the start of the execution. */
  constructor(
    private previous: SlotTable | undefined,
    private readonly recorder: KeyRecorder,
    readonly startedAt: number,
  ) {}

  follows(table: SlotTable | undefined): boolean {
    return table !== undefined && this.previous === table;
  }

  readonly chooseSlot = (field: FieldPlan, parent: unknown, parentPath: Path): number => {
    const typeName = field.parentType.name;
    const id = parentPath && this.recorder.idOf(typeName, parent);
    const slots = this.#byField.get(field) ?? new Map<string, Slot>();
    const name = this.#freeName(slots, id ?? `\0${pointerOf(parentPath)}`);
    const previous = this.previous ? this.previous.#byField.get(field)?.get(name) : undefined;
    const number = previous?.number ?? this.#freeNumber();
    const slot = { number, typeName, id, previous, properties: undefined, changedAt: 0 };
    if (slots.size === 0) this.#byField.set(field, slots);
    slots.set(name, slot);
    this.#byNumber[number] = slot;
    return number;
  };

  /** `invalidated` are the keys since the table before; undefined if they are not known, or if the line is broken. */
  finish(holes: readonly Hole[], invalidated: KeySet | undefined): void {
    this.finishedAt = tick();
    if (invalidated && this.previous) this.line = this.previous.line;
    for (const { slot: number, parent } of holes) {
      const slot = this.#byNumber[number] as Slot;
      const { previous, id, typeName } = slot;
      const isKept =
        previous !== undefined &&
        id !== undefined &&
        invalidated?.matches({ family: typeName, id }) === false &&
        hasSameProperties(previous.properties, parent);
      slot.properties = isKept ? previous.properties : { ...(parent as object) };
      slot.changedAt = isKept ? previous.changedAt : this.finishedAt;
      slot.previous = undefined;
    }
    this.previous = undefined;
    this.#repeats.clear();
  }

  /** Most members ask for the same time, so the last answer is kept. */
  holesChangedAfter(time: number, holes: readonly Hole[]): readonly Hole[] {
    if (this.#changed?.after !== time) {
      const changed = holes.filter(({ slot }) => (this.#byNumber[slot]?.changedAt ?? Infinity) > time);
      this.#changed = { after: time, holes: changed };
    }
    return this.#changed.holes;
  }

  #freeName(slots: ReadonlyMap<string, Slot>, name: string): string {
    const first = slots.get(name);
    if (first === undefined) return name;
    const repeats = (this.#repeats.get(first) ?? 0) + 1;
    this.#repeats.set(first, repeats);
    return this.#freeName(slots, `${name}\0${repeats}`);
  }

  /** A number that the table before does not use either, since any of its holes may yet turn up. */
  #freeNumber(): number {
    const taken = this.previous ? this.previous.#byNumber : [];
    while (taken[this.#nextFree] !== undefined) this.#nextFree++;
    this.#nextFree++;
    return this.#nextFree - 1;
  }
}

function hasSameProperties(before: object | undefined, parent: unknown): boolean {
  return (
    typeof parent === 'object' &&
    parent !== null &&
    haveSameFields(before ?? {}, parent, { left: MAX_COMPARED_VALUES })
  );
}

/** A row that is read again has new arrays and dates, so those are compared by what they hold. */
function isSameValue(a: unknown, b: unknown, budget: { left: number }): boolean {
  if (Object.is(a, b)) return true;
  budget.left--;
  if (budget.left < 0 || typeof a !== 'object' || typeof b !== 'object' || !a || !b) return false;
  if (a instanceof Date && b instanceof Date) return a.getTime() === b.getTime();
  if (a instanceof Uint8Array && b instanceof Uint8Array) return Buffer.compare(a, b) === 0;
  // An instance of another class may hold its state where no comparison sees it.
  const prototype: unknown = Object.getPrototypeOf(a);
  const isPlain = prototype === Object.prototype || prototype === Array.prototype || prototype === null;
  return isPlain && prototype === Object.getPrototypeOf(b) && haveSameFields(a, b, budget);
}

function haveSameFields(a: object, b: object, budget: { left: number }): boolean {
  const before = a as Record<string, unknown>;
  const after = b as Record<string, unknown>;
  const keys = Object.keys(after);
  if (keys.length !== Object.keys(before).length) return false;
  for (const key of keys) {
    if (!isSameValue(before[key], after[key], budget) || (after[key] === undefined && !(key in before)))
      return false;
  }
  return true;
}

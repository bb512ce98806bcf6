import { commonPrefix, commonSuffix, JsonText, type Span } from './json-text.js';
import { listEdits } from './patch-list-edits.js';
import { Matching, UNMATCHED } from './patch-matching.js';

/** Only a custom scalar is nested deeper than this. What differs further down is replaced whole. */
const MAX_DEPTH = 96;
/** A shorter value is replaced whole, with no look inside. */
const MIN_DIFFED_VALUE_BYTES = 128;
/** Appliers refuse a path through these names, to protect prototypes. Their parent is replaced whole instead. */
const UNSAFE_NAMES = new Set(['__proto__', 'prototype']);

/** The keys of each list's items, by the list's JSON pointer. They guide the matching, and no result depends on them. */
export type ItemKeys = ReadonlyMap<string, readonly (string | undefined)[]>;

/** One side of a comparison. */
export interface Document {
  readonly text: JsonText;
  readonly data: Span;
  readonly itemKeys: ItemKeys | undefined;
}

/** A value, with its JSON pointer in its own document. */
interface Place {
  readonly span: Span;
  readonly pointer: string;
}

/**
 * The RFC 6902 operations that turn `before` into `after`, as Latin-1 text with commas between them. Undefined if
 * `after` as a whole is shorter.
 */
export function diff(before: Document, after: Document): string | undefined {
  const differ = new Differ(before, after);
  const isShorter = differ.editContainer(
    { span: before.data, pointer: '' },
    { span: after.data, pointer: '' },
    0,
  );
  return isShorter && differ.length < lengthOf(after.data) ? differ.operations.join() : undefined;
}

/** The operations that turn one value into another at `pointer`. The values are JSON as Latin-1 text. */
export function diffValues(pointer: string, before: string | undefined, after: string): string {
  if (before === undefined || after.length < MIN_DIFFED_VALUE_BYTES)
    return operationText('replace', pointer, after);
  const [old, now] = [before, after].map((value) => {
    const text = new JsonText(Buffer.from(value, 'latin1'));
    return { text, data: text.root, itemKeys: undefined };
  });
  const differ = new Differ(old, now);
  differ.editValue({ span: old.data, pointer }, { span: now.data, pointer }, 0);
  return differ.operations.join();
}

/** Whether an applier accepts this pointer. */
export function isSafePointer(pointer: string): boolean {
  return !pointer.split('/').some((name) => UNSAFE_NAMES.has(name));
}

/** Walks two documents' bytes, and descends only into values that differ. */
class Differ {
  readonly operations: string[] = [];
  length = 0;

  constructor(
    private readonly before: Document,
    private readonly after: Document,
  ) {}

  /** Returns false if the value must be replaced whole. The caller then takes back what was added. */
  editContainer(old: Place, now: Place, depth: number): boolean {
    const kind = this.after.text.kindOf(now.span);
    if (kind === 'scalar' || kind !== this.before.text.kindOf(old.span) || depth > MAX_DEPTH) return false;
    const replacementLength = operationText('replace', now.pointer, '').length + lengthOf(now.span);
    const maxLength = this.length + replacementLength;
    if (kind === 'array') this.#editList(old, now, depth, maxLength);
    else if (!this.#editObject(old, now, depth)) return false;
    return this.length <= maxLength;
  }

  editValue(old: Place, now: Place, depth: number): void {
    if (this.#isSame(old.span, now.span)) return;
    const { length } = this;
    const count = this.operations.length;
    if (this.editContainer(old, now, depth + 1)) return;
    this.operations.length = count;
    this.length = length;
    this.#add(operationText('replace', now.pointer, this.after.text.textOf(now.span)));
  }

  #editObject(old: Place, now: Place, depth: number): boolean {
    const oldMembers = this.before.text.membersOf(old.span);
    const newMembers = this.after.text.membersOf(now.span);
    for (const name of new Set([...oldMembers.keys(), ...newMembers.keys()])) {
      const oldSpan = oldMembers.get(name);
      const span = newMembers.get(name);
      if (oldSpan && span && this.#isSame(oldSpan, span)) continue;
      if (UNSAFE_NAMES.has(name)) return false;
      const step = `/${name.replaceAll('~', '~0').replaceAll('/', '~1')}`;
      const pointer = now.pointer + step;
      if (!span) this.#add(operationText('remove', pointer));
      else if (!oldSpan) this.#add(operationText('add', pointer, this.after.text.textOf(span)));
      else this.editValue({ span: oldSpan, pointer: old.pointer + step }, { span, pointer }, depth);
    }
    return true;
  }

  /** Stops early once the operations are longer than `maxLength`. */
  #editList(old: Place, now: Place, depth: number, maxLength: number): void {
    const { first, oldItems, newItems } = this.#differingItems(old.span, now.span);
    const sources = this.#match(
      {
        items: oldItems,
        keys: this.before.itemKeys?.get(old.pointer)?.slice(first, first + oldItems.length),
      },
      { items: newItems, keys: this.after.itemKeys?.get(now.pointer)?.slice(first, first + newItems.length) },
    );
    const pointerTo = (index: number): string => `${now.pointer}/${first + index}`;
    for (const edit of listEdits(oldItems.length, sources)) {
      if (this.length > maxLength) return;
      const pointer = pointerTo(edit.index);
      if (edit.op === 'remove') this.#add(operationText('remove', pointer));
      else if (edit.op === 'move')
        this.#add(`{"op":"move","from":"${pointerTo(edit.from)}","path":"${pointer}"}`);
      else this.#add(operationText('add', pointer, this.after.text.textOf(newItems[edit.target])));
    }
    for (const [target, source] of sources.entries()) {
      if (this.length > maxLength) return;
      if (source === UNMATCHED || this.#isSame(oldItems[source], newItems[target])) continue;
      const oldItem = { span: oldItems[source], pointer: `${old.pointer}/${first + source}` };
      this.editValue(oldItem, { span: newItems[target], pointer: pointerTo(target) }, depth);
    }
  }

  /** The items that are left between those that both lists start with and those that both end with. */
  #differingItems(old: Span, now: Span): { first: number; oldItems: Span[]; newItems: Span[] } {
    const { text: before } = this.before;
    const { text: after } = this.after;
    const oldItems = before.childrenOf(old);
    const newItems = after.childrenOf(now);
    const prefix = commonPrefix(before.bytes, old, after.bytes, now);
    const suffix = commonSuffix(before.bytes, old, after.bytes, now);
    const most = Math.min(oldItems.length, newItems.length);
    let first = 0;
    while (first < most && oldItems[first].end - old.start < prefix) first++;
    let last = 0;
    for (; first + last < most; last++) {
      const distance = old.end - oldItems[oldItems.length - 1 - last].start;
      if (distance > suffix || distance !== now.end - newItems[newItems.length - 1 - last].start) break;
    }
    return {
      first,
      oldItems: oldItems.slice(first, oldItems.length - last),
      newItems: newItems.slice(first, newItems.length - last),
    };
  }

  /** Items are matched by key, and then by content. What is left is taken to have been edited. */
  #match(old: KeyedItems, now: KeyedItems): Int32Array {
    const oldText = (index: number): string => this.before.text.textOf(old.items[index]);
    const newText = (index: number): string => this.after.text.textOf(now.items[index]);
    // No JSON starts with `#`, so a key never equals an item's content.
    const identities = ({ items, keys }: KeyedItems, textAt: (index: number) => string): string[] =>
      items.map((_, index) => (keys?.[index] === undefined ? textAt(index) : `#${keys[index]}`));
    const oldIdentities = identities(old, oldText);
    const newIdentities = identities(now, newText);
    // Two items with different keys are one edited item only if it has kept its place.
    const leftover =
      ({ keys }: KeyedItems) =>
      (index: number) =>
        keys?.[index] === undefined ? 'any' : index;

    const matching = new Matching(old.items.length, now.items.length);
    matching.bySequence(oldIdentities, newIdentities);
    matching.byIdentity(
      (index) => oldIdentities[index],
      (index) => newIdentities[index],
    );
    matching.byIdentity(oldText, newText);
    matching.byIdentity(leftover(old), leftover(now));
    return matching.sources;
  }

  #isSame(old: Span, now: Span): boolean {
    const length = lengthOf(now);
    return (
      lengthOf(old) === length &&
      commonPrefix(this.before.text.bytes, old, this.after.text.bytes, now) === length
    );
  }

  #add(operation: string): void {
    this.operations.push(operation);
    this.length += operation.length + 1;
  }
}

interface KeyedItems {
  readonly items: readonly Span[];
  readonly keys: readonly (string | undefined)[] | undefined;
}

/** `pointer` and `value` are JSON text already. */
function operationText(op: 'add' | 'remove' | 'replace', pointer: string, value?: string): string {
  return `{"op":"${op}","path":"${pointer}"${value === undefined ? '' : `,"value":${value}`}}`;
}

function lengthOf({ start, end }: Span): number {
  return end - start;
}

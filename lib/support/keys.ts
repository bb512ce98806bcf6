import { ArgumentLimitError } from './error-codes.js';

// A key names something that a result depends on, as `Issue:42` does. Its family is its text before the first colon,
// and its id is the rest. A key with no colon stands for its whole family.

export const MAX_KEY_LENGTH = 512;
/** For one execution, or for one admission. */
export const MAX_KEYS = 100_000;
/** What a kept key takes on the heap, in its set and in the index, besides its text. */
const BYTES_PER_KEY = 100;

export interface Key {
  readonly family: string;
  readonly id: string | undefined;
}

/** The message never holds the key, since a client may see the message. */
export function checkKey(key: unknown): asserts key is string {
  if (typeof key !== 'string')
    throw new TypeError(`A key must be a string, not ${key === null ? key : typeof key}.`);
  if (key === '') throw new TypeError('A key must not be empty.');
  if (key.length > MAX_KEY_LENGTH)
    throw new ArgumentLimitError(`A key may have at most ${MAX_KEY_LENGTH} characters, not ${key.length}.`);
}

export function tooManyKeys(): Error {
  return new ArgumentLimitError(`An execution may depend on at most ${MAX_KEYS} keys.`);
}

export function parseKey(key: string): Key {
  const colon = key.indexOf(':');
  return colon < 0
    ? { family: key, id: undefined }
    : { family: key.slice(0, colon), id: key.slice(colon + 1) };
}

/** The keys that one result depends on. */
export class KeySet {
  /** The ids in each family. The id `undefined` stands for the whole family. */
  readonly families = new Map<string, Set<string | undefined>>();
  size = 0;
  bytes = 0;

  get isFull(): boolean {
    return this.size >= MAX_KEYS;
  }

  /** Past a limit the whole family takes the key's place, which costs executions but misses no change. */
  add(family: string, id: string | undefined): void {
    let ids = this.families.get(family);
    if (ids === undefined) {
      ids = new Set();
      this.families.set(family, ids);
      this.bytes += 4 * BYTES_PER_KEY + family.length;
    }
    const fits = id === undefined || (!this.isFull && family.length + id.length < MAX_KEY_LENGTH);
    const sizeBefore = ids.size;
    if (fits || !ids.has(id)) ids.add(fits ? id : undefined);
    if (ids.size === sizeBefore) return;
    this.size++;
    this.bytes += BYTES_PER_KEY + (id?.length ?? 0);
  }

  /** For a key that the application gave to `dependsOn`. Throws if it is no key, or is one too many. */
  addGiven(key: unknown): void {
    checkKey(key);
    const parsed = parseKey(key);
    if (this.isFull && !this.families.get(parsed.family)?.has(parsed.id)) throw tooManyKeys();
    this.add(parsed.family, parsed.id);
  }

  addAll(other: KeySet): void {
    for (const [family, ids] of other.families) for (const id of ids) this.add(family, id);
  }

  /** Whether invalidating this key concerns the set. */
  matches({ family, id }: Key): boolean {
    const ids = this.families.get(family);
    return ids !== undefined && (id === undefined || ids.has(id) || ids.has(undefined));
  }
}

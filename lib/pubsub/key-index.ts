import type { Key, KeySet } from '../support/keys.js';

/** Most keys have one watcher, and a Set for each would triple the index's size. */
type Watchers<Watcher> = Watcher | Set<Watcher>;

interface Family<Watcher> {
  /** Those that depend on the family or on any of its keys. */
  readonly all: Set<Watcher>;
  /** The id `undefined` has those that depend on the whole family. */
  readonly byId: Map<string | undefined, Watchers<Watcher>>;
}

/** Leads from an invalidated key to those that depend on it, without a look at any other. */
export class KeyIndex<Watcher extends object> {
  readonly #families = new Map<string, Family<Watcher>>();

  /** Touches only the keys in which the two sets differ. */
  replace(watcher: Watcher, before: KeySet | undefined, after: KeySet | undefined): void {
    for (const [name, ids] of after?.families ?? []) {
      const known = before?.families.get(name);
      for (const id of ids) if (!known?.has(id)) this.add(watcher, { family: name, id });
    }
    for (const [name, ids] of before?.families ?? [])
      this.#remove(watcher, name, ids, after?.families.get(name));
  }

  add(watcher: Watcher, { family: name, id }: Key): void {
    const family = this.#families.get(name) ?? { all: new Set(), byId: new Map() };
    const watchers = family.byId.get(id);
    this.#families.set(name, family);
    family.all.add(watcher);
    if (watchers instanceof Set) watchers.add(watcher);
    else family.byId.set(id, watchers === undefined ? watcher : new Set([watchers, watcher]));
  }

  watchersOf({ family: name, id }: Key): Watcher[] {
    const family = this.#families.get(name);
    if (family === undefined) return [];
    if (id === undefined) return [...family.all];
    return [...listOf(family.byId.get(id)), ...listOf(family.byId.get(undefined))];
  }

  allWatchers(): Set<Watcher> {
    const watchers = new Set<Watcher>();
    for (const { all } of this.#families.values()) for (const watcher of all) watchers.add(watcher);
    return watchers;
  }

  #remove(
    watcher: Watcher,
    name: string,
    ids: ReadonlySet<string | undefined>,
    kept: ReadonlySet<string | undefined> | undefined,
  ): void {
    const family = this.#families.get(name);
    if (family === undefined) return;
    for (const id of ids) {
      if (kept?.has(id)) continue;
      const watchers = family.byId.get(id);
      if (watchers instanceof Set) watchers.delete(watcher);
      if (watchers === watcher || (watchers instanceof Set && watchers.size === 0)) family.byId.delete(id);
    }
    if (kept === undefined) family.all.delete(watcher);
    if (family.all.size === 0) this.#families.delete(name);
  }
}

function listOf<Watcher>(watchers: Watchers<Watcher> | undefined): Iterable<Watcher> {
  if (watchers === undefined) return [];
  return watchers instanceof Set ? watchers : [watchers];
}

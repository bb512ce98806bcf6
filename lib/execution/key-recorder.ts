import type { ResponsePath } from 'graphql';
import { KeySet } from '../support/keys.js';
import type { Path } from './field-error.js';

export type KeyOf = (typeName: string, object: never) => unknown;

/** Gathers what one execution of a live plan depends on, as the plan writes its objects. */
export class KeyRecorder {
  readonly keys = new KeySet();
  /** The ids of each list's items, by the list's path. */
  readonly #lists = new Map<ResponsePath, (string | undefined)[]>();
  #isSealed = false;
  #lastListPath: ResponsePath | undefined;
  #lastList: (string | undefined)[] = [];

  constructor(private readonly keyOf: KeyOf = idOf) {}

  /** Throws as `keyOf` does. The root object has no path, and no key. */
  record(typeName: string, object: unknown, path: Path): void {
    const id = path && this.idOf(typeName, object);
    if (path === undefined || id === undefined) return;
    this.keys.add(typeName, id);
    if (typeof path.key === 'number' && path.prev) this.#listAt(path.prev)[path.key] = id;
  }

  /** Throws for a wrong key. A key that comes after the result, from work that nobody awaited, counts for nothing. */
  dependOn(key: unknown): void {
    if (!this.#isSealed) this.keys.addGiven(key);
  }

  seal(): void {
    this.#isSealed = true;
  }

  idOf(typeName: string, object: unknown): string | undefined {
    return toId(this.keyOf(typeName, object as never));
  }

  /** The ids of each list's items, by the list's JSON pointer. */
  itemKeys(): Map<string, (string | undefined)[]> {
    return new Map([...this.#lists].map(([path, ids]) => [pointerOf(path), ids]));
  }

  #listAt(path: ResponsePath): (string | undefined)[] {
    if (path === this.#lastListPath) return this.#lastList;
    this.#lastListPath = path;
    this.#lastList = this.#lists.get(path) ?? [];
    this.#lists.set(path, this.#lastList);
    return this.#lastList;
  }
}

/** A response key is a GraphQL name, so it needs no escaping. */
export function pointerOf(path: Path): string {
  return path ? `${pointerOf(path.prev)}/${path.key}` : '';
}

/** As `keyOf`, and an object with no id goes by its `key`, as a member of a presence topic does. */
export function orMemberKey(keyOf: KeyOf = idOf): KeyOf {
  return (typeName, object) => keyOf(typeName, object) ?? propertyOf(object, 'key');
}

function idOf(_: string, object: object): unknown {
  return propertyOf(object, 'id');
}

/** A getter that throws must not fail a query that does not select it. */
function propertyOf(object: object, name: string): unknown {
  try {
    return (object as Record<string, unknown>)[name];
  } catch {
    return undefined;
  }
}

/** Reads as it would in a template string. An object counts if it has a text of its own, as MongoDB's ids do. */
function toId(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return undefined;
  const hasText = typeof value.toString === 'function' && value.toString !== Object.prototype.toString;
  return hasText ? String(value) : undefined;
}

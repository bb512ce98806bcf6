type Container = Record<string, unknown> | unknown[];

interface PatchOperation {
  readonly op: 'add' | 'remove' | 'replace' | 'move';
  readonly path: string;
  readonly from?: string;
  readonly value?: unknown;
}

interface Message {
  readonly data?: unknown;
  readonly patch?: readonly PatchOperation[];
  readonly revision?: number;
}

/** Turns one operation's patches into whole results. An object that has not changed keeps its identity. */
export class PatchedResult {
  #data: unknown;
  #revision = 0;

  /** Undefined if the message does not follow the last one. The operation must then start again. */
  resultOf<Result extends object>(message: Result): Result | undefined {
    const { patch, revision, ...result } = message as Message;
    if (revision === undefined) return message;
    if (revision === 1) this.#data = reuse(this.#data, result.data);
    else if (patch === undefined || revision !== this.#revision + 1 || !this.#apply(patch)) return undefined;
    this.#revision = revision;
    return { ...result, data: this.#data } as Result;
  }

  /** The next message must be a whole result. */
  restart(): void {
    this.#revision = -1;
  }

  #apply(patch: readonly PatchOperation[]): boolean {
    const editor = new Editor(this.#data);
    try {
      for (const operation of patch) editor.apply(operation);
    } catch {
      return false;
    }
    this.#data = editor.root.data;
    return true;
  }
}

/** Applies RFC 6902 operations. It copies each container that it changes, once, and leaves the original as it is. */
class Editor {
  readonly root: { data: unknown };
  readonly #copies = new Set<unknown>();

  constructor(data: unknown) {
    this.root = { data };
  }

  apply({ op, path, from = '', value }: PatchOperation): void {
    const added = op === 'move' ? this.#remove(from) : value;
    if (op === 'remove') {
      this.#remove(path);
      return;
    }
    const [parent, key] = this.#locate(path);
    if (!Array.isArray(parent)) setOwn(parent, key, op === 'replace' ? reuse(parent[key], added) : added);
    else if (op === 'replace') parent[Number(key)] = reuse(parent[Number(key)], added);
    else parent.splice(Number(key), 0, added);
  }

  #remove(path: string): unknown {
    const [parent, key] = this.#locate(path);
    const value = getOwn(parent, key);
    if (Array.isArray(parent)) parent.splice(Number(key), 1);
    else delete parent[key];
    return value;
  }

  /** The container that holds the path's last step, made safe to change, and that step. */
  #locate(path: string): [Container, string] {
    let parent: Container = this.root;
    let key = 'data';
    for (const step of path.split('/').slice(1)) {
      let child = getOwn(parent, key);
      if (!isContainer(child)) throw new TypeError('The patch leads through a scalar.');
      if (!this.#copies.has(child)) {
        child = Array.isArray(child) ? [...child] : { ...child };
        this.#copies.add(child);
        setOwn(parent, key, child);
      }
      parent = child as Container;
      key = step.replaceAll('~1', '/').replaceAll('~0', '~');
    }
    return [parent, key];
  }
}

/** `next`, with each part that equals the same part of `previous` taken from there. Items are paired by `id` if they have one. */
function reuse(previous: unknown, next: unknown): unknown {
  if (!isContainer(previous) || !isContainer(next) || Array.isArray(previous) !== Array.isArray(next))
    return next;
  const byId = new Map(Array.isArray(previous) ? previous.map((item) => [idOf(item), item]) : []);
  byId.delete(undefined);
  const keys = Object.keys(next);
  let isSame = keys.length === Object.keys(previous).length;
  for (const key of keys) {
    const inPlace = Object.hasOwn(previous, key) ? getOwn(previous, key) : undefined;
    const value = getOwn(next, key);
    const reused = reuse(byId.get(idOf(value)) ?? inPlace, value);
    if (reused !== value) setOwn(next, key, reused);
    isSame &&= reused === inPlace;
  }
  return isSame ? previous : next;
}

function idOf(item: unknown): unknown {
  return isContainer(item) ? (item as { id?: unknown }).id : undefined;
}

function isContainer(value: unknown): value is Container {
  return typeof value === 'object' && value !== null;
}

function getOwn(container: Container, key: string): unknown {
  if (!Object.hasOwn(container, key)) throw new TypeError('The patch names something that is not there.');
  return (container as Record<string, unknown>)[key];
}

/** An assignment to `__proto__` would change the prototype. */
function setOwn(container: Container, key: string, value: unknown): void {
  Object.defineProperty(container, key, { value, writable: true, enumerable: true, configurable: true });
}

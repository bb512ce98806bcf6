import { Kind } from 'graphql';

type Tree = Record<PropertyKey, unknown>;

/**
 * One execution's own copy of the cached syntax tree, made of the parts that it asks for. As the handler of a
 * proxy for `info`, it swaps each part for its copy when a resolver first looks at it.
 */
export class TreeCopy implements ProxyHandler<Tree> {
  #copies: Map<unknown, unknown> | undefined;

  constructor(private readonly plan: { treeWasRead: boolean }) {}

  get(info: Tree, key: PropertyKey): unknown {
    this.#swap(info, key);
    return info[key];
  }

  getOwnPropertyDescriptor(info: Tree, key: PropertyKey): PropertyDescriptor | undefined {
    this.#swap(info, key);
    return Reflect.getOwnPropertyDescriptor(info, key);
  }

  defineProperty(info: Tree, key: PropertyKey, descriptor: PropertyDescriptor): boolean {
    // What a resolver puts there is its own already.
    if (isTreeKey(key)) (this.#copies ??= new Map()).set(descriptor.value, descriptor.value);
    return Reflect.defineProperty(info, key, descriptor);
  }

  /** The same copy each time. */
  of<T>(part: T): T {
    const copies = (this.#copies ??= new Map());
    if (!copies.has(part)) {
      const copy = this.#copy(part as Tree);
      copies.set(part, copy).set(copy, copy);
    }
    return copies.get(part) as T;
  }

  #swap(info: Tree, key: PropertyKey): void {
    if (!isTreeKey(key)) return;
    this.plan.treeWasRead = true;
    const part = info[key];
    if (isBranch(part) && this.of(part) !== part) info[key] = this.of(part);
  }

  #copy(part: Tree): Tree {
    const copy = (Array.isArray(part) ? [] : isNode(part) ? {} : Object.create(null)) as Tree;
    for (const key of Object.keys(part)) {
      const inner = part[key];
      if (!isChild(part, key, inner)) copy[key] = inner;
      else copy[key] = inner.kind === Kind.FIELD ? this.of(inner) : this.#copy(inner);
    }
    return copy;
  }
}

/** For a tree that is handed out with no copy. */
export function freezeTree(part: object): void {
  if (Object.isFrozen(part)) return;
  for (const [key, inner] of Object.entries(Object.freeze(part)))
    if (isChild(part as Tree, key, inner)) freezeTree(inner);
}

function isTreeKey(key: PropertyKey): boolean {
  return key === 'fieldNodes' || key === 'operation' || key === 'fragments';
}

/** A node's `loc` is no part of the tree, but a fragment may have that name. */
function isChild(parent: Tree, key: string, value: unknown): value is Tree {
  return isBranch(value) && (key !== 'loc' || !isNode(parent));
}

function isNode(part: Tree): boolean {
  return typeof part.kind === 'string';
}

function isBranch(value: unknown): value is Tree {
  return typeof value === 'object' && value !== null;
}

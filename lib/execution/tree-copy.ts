import { type FieldNode, Kind } from 'graphql';
import type { FieldPlan, Plan } from './plan.js';

type Tree = Record<PropertyKey, unknown>;

/** No operation is copied whole for fewer proxies than this, so a small result need not measure its tree. */
const FEW_PROXIES = 32;

/**
 * One execution's own copy of the cached syntax tree, made of the parts that it asks for. As the handler of a
 * proxy for `info`, it swaps each part for its copy when a resolver first looks at it. Once the proxies have cost
 * about what a copy of the whole does, it makes that copy, and `info` needs no proxy any more.
 */
export class TreeCopy implements ProxyHandler<Tree> {
  /** Set once the whole is copied. */
  operation: object | undefined;
  fragments: object | undefined;
  /** What `nodesOf` has given, by the fields' numbers. */
  nodes: (readonly FieldNode[] | undefined)[] | undefined;
  #copies: Map<unknown, unknown> | undefined;
  #proxies = 0;

  constructor(private readonly plan: Plan) {}

  /** The copy of a field's nodes, or undefined while a proxy is the cheaper way. */
  nodesOf(field: FieldPlan): readonly FieldNode[] | undefined {
    return this.nodes?.[field.number] ?? this.#copyNodes(field);
  }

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

  #copyNodes(field: FieldPlan): readonly FieldNode[] | undefined {
    if (!this.nodes) {
      const { plan } = this;
      const { operation, fragments } = plan.source;
      // A cold plan has yet to learn whether its tree is read, and only a proxy can tell.
      if (!plan.hot || ++this.#proxies < FEW_PROXIES) return undefined;
      if (this.#proxies < (plan.treeSize ??= sizeOf(operation) + sizeOf(fragments))) return undefined;
      this.operation = this.of(operation);
      this.fragments = this.of(fragments);
      this.nodes = [];
    }
    return (this.nodes[field.number] = this.of(field.nodes));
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

function sizeOf(part: object): number {
  let size = 1;
  for (const [key, inner] of Object.entries(part))
    if (isChild(part as Tree, key, inner)) size += sizeOf(inner);
  return size;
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

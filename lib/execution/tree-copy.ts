import { type FieldNode, Kind } from 'graphql';
import { codedError, reused } from '../support/error-codes.js';
import type { FieldError } from './field-error.js';
import type { FieldPlan, Plan } from './plan.js';
import { isCostlyToScan, scanCostOfError } from './source-text.js';
import { compileCopier, isBranch, isChild, isNode, type Tree, type TreeCopier } from './tree-copier.js';

/** No operation is copied whole for fewer proxies than this, so a small result need not measure its tree. */
const FEW_PROXIES = 4;
/** A compiled copier makes about this many objects in the time that one proxy takes. */
const COMPILED_OBJECTS_PER_PROXY = 16;
/** Compiling the copier of a tree with more objects would hold the event loop. */
const MAX_COMPILED_TREE = 600;
const BYTES_PER_COMPILED_OBJECT = 300;
/** The characters that resolvers' errors may make graphql-js scan in one execution: about a tenth of a second. */
const SCAN_ALLOWANCE = 100_000_000;
const TOO_MANY_SCANS = reused(
  codedError('LIMIT_EXCEEDED', 'The field has failed too often for so long a document.'),
);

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
  /** What the plan's copier has made, if the whole was copied that way. */
  #compiled: { indexes: TreeCopier['indexes']; copies: unknown[] } | undefined;
  #proxies = 0;
  #scanned = 0;
  #chargedErrors: Set<unknown> | undefined;
  /** The names of the fields that get no further `info`, since their errors keep scanning the text. */
  #refusedFields: Set<string> | undefined;

  constructor(private readonly plan: Plan) {}

  /** The copy of a field's nodes, or undefined while a proxy is the cheaper way. */
  nodesOf(field: FieldPlan): readonly FieldNode[] | undefined {
    return this.nodes?.[field.number] ?? this.#copyNodes(field);
  }

  /** Charges the scan that a resolver has caused by making an error at a node of a long document. */
  noteError({ cause, nodes }: FieldError): void {
    if (nodes === undefined || !isCostlyToScan(nodes[0])) return;
    const cost = scanCostOfError(cause);
    if (cost === 0 || this.#chargedErrors?.has(cause)) return;
    // One error may fail thousands of fields, as that of a bad argument does.
    this.#chargedErrors ??= new Set();
    this.#chargedErrors.add(cause);
    this.#scanned += cost;
    if (this.#scanned < SCAN_ALLOWANCE) return;
    this.#refusedFields ??= new Set();
    this.#refusedFields.add(nodes[0].name.value);
    // Compiled code reads `nodes` directly, and must now come through the check in `#copyNodes`.
    if (this.nodes) this.nodes = [];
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
      const copy = this.#compiledCopyOf(part) ?? this.#copy(part as Tree);
      copies.set(part, copy).set(copy, copy);
    }
    return copies.get(part) as T;
  }

  #copyNodes(field: FieldPlan): readonly FieldNode[] | undefined {
    if (this.#refusedFields?.has(field.definition.name)) throw TOO_MANY_SCANS;
    const nodes = this.nodes ?? this.#copyWholeIfCheaper();
    if (nodes === undefined) return undefined;
    const isUnread = this.#compiled !== undefined && this.#copies === undefined;
    const copy = isUnread
      ? field.nodes.map((node) => this.#compiledCopyOf(node) as FieldNode)
      : this.of(field.nodes);
    nodes[field.number] = copy;
    return copy;
  }

  #copyWholeIfCheaper(): TreeCopy['nodes'] {
    this.#proxies++;
    const { plan } = this;
    // Most cold plans never run again, so they do not pay for measuring the tree.
    if (!plan.hot || this.#proxies < FEW_PROXIES) return undefined;
    const { operation, fragments } = plan.source;
    plan.treeSize ??= sizeOf(operation) + sizeOf(fragments);
    // A copier knows nothing of the parts that have been copied already.
    const copier = this.#copies === undefined ? copierOf(plan, plan.treeSize) : null;
    if (this.#proxies * (copier ? COMPILED_OBJECTS_PER_PROXY : 1) < plan.treeSize) return undefined;
    if (copier) this.#compiled = { indexes: copier.indexes, copies: copier.copy() };
    this.operation = this.#compiledCopyOf(operation) ?? this.of(operation);
    this.fragments = this.#compiledCopyOf(fragments) ?? this.of(fragments);
    this.nodes = [];
    return this.nodes;
  }

  #compiledCopyOf(part: unknown): object | undefined {
    const index = this.#compiled?.indexes.get(part);
    return index === undefined ? undefined : (this.#compiled?.copies[index] as object);
  }

  #swap(info: Tree, key: PropertyKey): void {
    if (!isTreeKey(key)) return;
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

function copierOf(plan: Plan, treeSize: number): TreeCopier | null {
  if (treeSize > MAX_COMPILED_TREE) return null;
  if (plan.treeCopier === undefined) {
    plan.treeCopier = compileCopier([plan.source.operation, plan.source.fragments]);
    plan.source.grew(treeSize * BYTES_PER_COMPILED_OBJECT);
  }
  return plan.treeCopier;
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

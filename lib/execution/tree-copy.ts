import { type FieldNode, Kind } from 'graphql';
import { codedError, reused } from '../support/error-codes.js';
import type { FieldError } from './field-error.js';
import type { FieldPlan, Plan } from './plan.js';
import { isCostlyToScan, scanCostOfError } from './source-text.js';

type Tree = Record<PropertyKey, unknown>;

/** No operation is copied whole for fewer proxies than this, so a small result need not measure its tree. */
const FEW_PROXIES = 32;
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
      const copy = this.#copy(part as Tree);
      copies.set(part, copy).set(copy, copy);
    }
    return copies.get(part) as T;
  }

  #copyNodes(field: FieldPlan): readonly FieldNode[] | undefined {
    if (this.#refusedFields?.has(field.definition.name)) throw TOO_MANY_SCANS;
    if (!this.nodes) {
      const { plan } = this;
      const { operation, fragments } = plan.source;
      if (++this.#proxies < FEW_PROXIES) return undefined;
      if (this.#proxies < (plan.treeSize ??= sizeOf(operation) + sizeOf(fragments))) return undefined;
      this.operation = this.of(operation);
      this.fragments = this.of(fragments);
      this.nodes = [];
    }
    return (this.nodes[field.number] = this.of(field.nodes));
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

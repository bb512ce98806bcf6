import {
  type FieldNode,
  getNullableType,
  type GraphQLFieldResolver,
  type GraphQLNamedOutputType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  type OperationDefinitionNode,
  type ResponsePath,
  type SelectionSetNode,
} from 'graphql';
import type { IncrementalFormat } from '../../protocol/incremental.js';
import { definitionOf, type Field } from '../schema/fields.js';
import { incrementalDirectiveOf } from '../schema/incremental.js';
import { mayReadInfo } from '../schema/resolver-parameters.js';
import { collectFields, type Fragments } from './collect-fields.js';
import type { Draft } from './draft.js';
import type { Path } from './field-error.js';
import { propagatesErrors, type Variables } from './graphql-version.js';
import { type Deferral, type Origin, splitFields, type DeferUsage } from './incremental/split-fields.js';
import { type LeafWriter, leafWriterFor } from './leaves.js';
import type { TreeCopier } from './tree-copier.js';

export type Resolver = GraphQLFieldResolver<unknown, unknown>;

type ResolverWithoutInfo = (source: unknown, args: object, context: unknown) => unknown;

/** Writes a field's value or a list's item. */
type Complete = (x: Draft, shape: Shape, value: unknown, path: ResponsePath) => void;

/** What the compiler makes of a selection. */
export interface Compiled {
  /** Resolves and writes the selection's fields. */
  readonly fields: (x: Draft, source: unknown, path: Path) => void;
  /** For a position that always has this selection. V8 then learns the layout of its objects apart from all others. */
  readonly position: Complete;
  /** For a field that is a list of such positions. */
  readonly list: Complete;
}

export interface PlanSource {
  readonly schema: GraphQLSchema;
  readonly operation: OperationDefinitionNode;
  readonly fragments: Fragments;
  /** The `incremental` option. */
  readonly incremental?: boolean;
  /** A subscription with a `@defer` or `@stream` that its variables may turn on. */
  readonly refusesDeferral?: boolean;
  readonly perViewerFields?: ReadonlySet<Field> | undefined;
  /** A field's resolver with its authorization around it; undefined for a plain property. */
  resolverOf(field: Field): Resolver | undefined;
  /** Hears of memory that the plan has taken, for the cache that holds it. */
  grew(bytes: number): void;
}

/** Runs after which a plan counts as hot. Compiling costs about as much as this many interpreted runs. */
const HOT_RUNS = 8;
const BYTES_PER_FIELD = 600;
const BYTES_PER_NODE = 12;

/**
 * An operation made ready to run, for one outcome of its `@skip` and `@include` conditions. It is built as
 * results reach its parts, since fragments and abstract types can make the whole far larger than the document.
 */
export class Plan {
  readonly rootType: GraphQLObjectType;
  readonly deferral: Deferral | undefined;
  /** It records the key of each object that it writes. Other plans have no code for that. */
  isLive = false;
  runs = 0;
  plannedFields = 0;
  compiledFields = 0;
  /** The objects and arrays in the syntax tree, once they have been counted. */
  treeSize: number | undefined;
  /** Set once a hot run has needed the whole tree; null where the runtime forbids code generation. */
  treeCopier: TreeCopier | null | undefined;
  #root: Selection | undefined;

  constructor(
    readonly source: PlanSource,
    private readonly hotRuns = HOT_RUNS,
    /** How its payloads are written. Without one, `@defer` and `@stream` are ignored and the result is whole. */
    readonly format?: IncrementalFormat,
  ) {
    if (source.refusesDeferral) this.deferral = 'refuse';
    else if (format) this.deferral = format.repeatsFields ? 'repeat' : 'share';
    this.rootType = source.schema.getRootType(source.operation.operation)!;
  }

  /** Only the plans of subscriptions and live queries have code for what a shared execution needs. */
  get mayBeShared(): boolean {
    return this.isLive || this.source.operation.operation === 'subscription';
  }

  get hot(): boolean {
    return this.runs > this.hotRuns;
  }

  root(variables: Variables): Selection {
    return (this.#root ??= this.select(this.rootType, [this.source.operation.selectionSet], variables));
  }

  select(
    type: GraphQLObjectType,
    sets: readonly SelectionSetNode[],
    variables: Variables,
    origin?: Origin,
  ): Selection {
    const { source, deferral } = this;
    if (!deferral) return new Selection(this, type, collectFields(source, type, sets, variables));
    const { schema, fragments } = source;
    const split = splitFields({ schema, fragments, variables, deferral }, type, sets, origin);
    const [{ selection }, ...groups] = split.groups.map(({ owners, nodes, origins }) => ({
      owners,
      selection: new Selection(this, type, nodes, origins),
    }));
    if (split.usages.length + groups.length > 0) selection.deferred = { usages: split.usages, groups };
    return selection;
  }
}

/** The fragments that begin on an object, and its fields that are left for these or for fragments further out. */
export interface Deferred {
  readonly usages: readonly DeferUsage[];
  readonly groups: readonly { readonly owners: readonly DeferUsage[]; readonly selection: Selection }[];
}

/** The fields that are selected on one object type, at one place in the operation. */
export class Selection {
  readonly fields: FieldPlan[] = [];
  /** What the compiler made of it; null if it declined. */
  compiled: Compiled | null | undefined;
  deferred: Deferred | undefined;

  constructor(
    readonly plan: Plan,
    readonly type: GraphQLObjectType,
    selected: ReadonlyMap<string, FieldNode[]>,
    origins?: ReadonlyMap<string, Origin>,
  ) {
    let bytes = BYTES_PER_FIELD;
    for (const [key, nodes] of selected) {
      this.fields.push(new FieldPlan(this, key, nodes, origins?.get(key)));
      bytes += BYTES_PER_FIELD + key.length + nodes.length * BYTES_PER_NODE;
    }
    plan.source.grew(origins ? bytes * 2 : bytes);
  }
}

export class FieldPlan {
  /** Its place among all the fields of its plan. */
  readonly number: number;
  readonly parentType: GraphQLObjectType;
  readonly definition: Field;
  readonly resolve: Resolver | undefined;
  /** The same resolver, if it cannot reach `info`, which is then not made. */
  readonly resolveWithoutInfo: ResolverWithoutInfo | undefined;
  /** The JSON that comes before the value. A response key is a GraphQL name, so it needs no escaping. */
  readonly label: string;
  readonly shape: Shape;
  /** A shared execution leaves it open. */
  readonly isPerViewer: boolean;
  readonly #plan: Plan;
  #latest: Selection | undefined;
  #byType: Map<GraphQLObjectType, Selection> | undefined;
  #streamedItem: Shape | undefined;

  constructor(
    { plan, type, fields }: Pick<Selection, 'plan' | 'type' | 'fields'>,
    readonly key: string,
    readonly nodes: readonly FieldNode[],
    private readonly origin?: Origin,
  ) {
    this.#plan = plan;
    this.number = plan.plannedFields++;
    this.parentType = type;
    this.definition = definitionOf(type, nodes[0]);
    this.resolve = plan.source.resolverOf(this.definition);
    const ignoresInfo = this.resolve !== undefined && !mayReadInfo(this.resolve);
    this.resolveWithoutInfo = ignoresInfo ? (this.resolve as ResolverWithoutInfo) : undefined;
    this.isPerViewer = plan.mayBeShared && plan.source.perViewerFields?.has(this.definition) === true;
    this.label = `${fields.length === 0 ? '{' : ','}"${key}":`;
    this.shape = new Shape(this, this.definition.type, propagatesErrors(plan.source.operation));
    if (plan.deferral && this.shape.item && incrementalDirectiveOf(nodes[0])) this.shape.kind = 'stream';
  }

  /** An item that comes later is part of no fragment that its list is in. */
  streamedItem(): Shape {
    const parent = { plan: this.#plan, type: this.parentType, fields: [] };
    return (this.#streamedItem ??= new FieldPlan(parent, this.key, this.nodes).shape.item!);
  }

  selectionOn(type: GraphQLObjectType, variables: Variables): Selection {
    const latest = this.#latest;
    if (latest?.type === type) return latest;
    if (latest) (this.#byType ??= new Map()).set(latest.type, latest);
    return (this.#latest =
      this.#byType?.get(type) ??
      this.#plan.select(
        type,
        this.nodes.map((node) => node.selectionSet!),
        variables,
        this.origin,
      ));
  }
}

/** One position of a field's type: the field's own value, or the items of one of its lists. */
export class Shape {
  kind: 'leaf' | 'list' | 'stream' | 'object' | 'abstract';
  readonly nonNull: boolean;
  /** Whether a failure stops here, as a null. */
  readonly catches: boolean;
  /** Undefined for a list. */
  readonly type: GraphQLNamedOutputType | undefined;
  readonly item: Shape | undefined;
  readonly tryWrite: LeafWriter | undefined;
  /** Set once the selection on its one object type, or on that of its items, is compiled. */
  compiled: Complete | undefined;

  constructor(
    readonly field: FieldPlan,
    wrapped: GraphQLOutputType,
    propagates: boolean,
  ) {
    const type = getNullableType(wrapped) as GraphQLOutputType;
    this.nonNull = isNonNullType(wrapped);
    this.catches = !this.nonNull || !propagates;
    if (isListType(type)) {
      this.kind = 'list';
      this.item = new Shape(field, type.ofType, propagates);
    } else {
      this.kind = isLeafType(type) ? 'leaf' : isObjectType(type) ? 'object' : 'abstract';
      this.type = type as GraphQLNamedOutputType;
      this.tryWrite = leafWriterFor(this.type);
    }
  }
}

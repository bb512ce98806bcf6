import type { FieldNode, GraphQLResolveInfo, ResponsePath } from 'graphql';
import type { Field } from '../schema/fields.js';
import { Draft } from './draft.js';
import { dropIterator, dropValue, markHandled, Outline } from './dropped.js';
import type { Path } from './field-error.js';
import { IS_V17, type Variables } from './graphql-version.js';
import type { Work } from './incremental/work.js';
import type { FieldPlan, Plan, Shape } from './plan.js';
import { TreeCopy } from './tree-copy.js';

/** What `info` tells a resolver of the run that it is in. */
interface ExecutionInput {
  readonly plan: Plan;
  readonly variables: Variables;
  readonly rootValue: unknown;
  readonly cancellation: { readonly signal: AbortSignal };
  readonly tree?: TreeCopy;
}

/** One run of a plan: its input, and the draft of its data. */
export class Execution extends Draft implements ExecutionInput {
  argumentErrors: Map<FieldNode, { definition: Field; error: unknown }> | undefined;
  /** What it has put off, if its plan has a format. */
  work: Work | undefined;
  #outlines: Map<FieldPlan, Outline> | undefined;
  #tree: TreeCopy | undefined;

  constructor(
    readonly plan: Plan,
    readonly variables: Variables,
    readonly rootValue: unknown,
    readonly context: unknown,
    readonly cancellation: ExecutionInput['cancellation'],
  ) {
    super();
  }

  get tree(): TreeCopy {
    return (this.#tree ??= new TreeCopy(this.plan));
  }

  /** Another execution of the same operation, for a part that was put off. */
  fork(work: Work): Execution {
    const x = new Execution(this.plan, this.variables, this.rootValue, this.context, this.cancellation);
    x.work = work;
    x.argumentErrors = this.argumentErrors ??= new Map();
    x.#outlines = this.#outlines ??= new Map();
    x.#tree = this.tree;
    return x;
  }

  override abandon(): void {
    super.abandon();
    this.work?.abandon();
  }

  /** For a field's value that is not written now: the promises in it are marked as handled. */
  setAside(field: FieldPlan, value: unknown): void {
    const outlines = (this.#outlines ??= new Map<FieldPlan, Outline>());
    if (!outlines.has(field)) outlines.set(field, new Outline([...field.nodes], this.plan.source.fragments));
    dropValue(value, outlines.get(field)!);
  }

  drop(shape: Shape, value: unknown): void {
    this.setAside(shape.field, value);
    if (shape.item) dropIterator(value);
  }

  protected onNull(path: Path): void {
    this.work?.nulls.add(path);
  }
}

/** An `info` whose syntax tree is the execution's own, so that a change to it reaches no other. */
export function resolveInfo(input: ExecutionInput, field: FieldPlan, path: ResponsePath): GraphQLResolveInfo {
  const info = infoWith(field.nodes, input, field, path);
  return new Proxy<object>(info, input.tree ?? new TreeCopy(input.plan)) as GraphQLResolveInfo;
}

/** For a resolver that seems to take no `info`. V8 can leave this one out. The tree in it must be frozen. */
export function frozenInfo(input: ExecutionInput, field: FieldPlan, path: ResponsePath): object {
  const { nodes } = field;
  return infoWith(nodes.length === 1 ? [nodes[0]] : [...nodes], input, field, path);
}

function infoWith(
  fieldNodes: readonly FieldNode[],
  input: ExecutionInput,
  field: FieldPlan,
  path: ResponsePath,
): object {
  const { schema, fragments, operation } = input.plan.source;
  const info = {
    fieldName: field.definition.name,
    fieldNodes,
    returnType: field.definition.type,
    parentType: field.parentType,
    path,
    schema,
    fragments,
    rootValue: input.rootValue,
    operation,
    variableValues: input.variables.native,
  };
  return IS_V17 ? withHelpers(info, input) : info;
}

function withHelpers(info: object, input: ExecutionInput): object {
  return Object.assign(info, { getAbortSignal: () => input.cancellation.signal, getAsyncHelpers });
}

function getAsyncHelpers(): object {
  return { promiseAll: (values: unknown[]) => Promise.all(values), track: markHandled };
}

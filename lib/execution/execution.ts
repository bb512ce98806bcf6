import type { FieldNode, GraphQLResolveInfo, ResponsePath } from 'graphql';
import type { Field } from '../schema/fields.js';
import { Account, Budget } from './budget.js';
import { Draft } from './draft.js';
import { dropIterator, dropValue, markHandled, Outline } from './dropped.js';
import type { FieldError, Path } from './field-error.js';
import { IS_V17, type Variables } from './graphql-version.js';
import type { Work } from './incremental/work.js';
import type { HoleWriter } from './holes.js';
import type { KeyRecorder } from './key-recorder.js';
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

const UNLIMITED = new Budget({ maxResultBytes: Infinity, maxExecutionBytes: Infinity });
/** A thousand forks of one operation may run at once, so each is charged from a small size on. */
const FIRST_CHECK_OF_FORK = 1024;

/** One run of a plan: its input, and the draft of its data. */
export class Execution extends Draft implements ExecutionInput {
  argumentErrors: Map<FieldNode, { definition: Field; error: unknown }> | undefined;
  /** What it has put off, if its plan has a format. */
  work: Work | undefined;
  /** Set for a live plan whose keys somebody needs. */
  recorder: KeyRecorder | undefined;
  /** Set for a shared execution, in a schema with `@perViewer`. */
  holeWriter: HoleWriter | undefined;
  /** The field whose resolver is being called right now, in a plan that may be shared. */
  resolving: FieldPlan | undefined;
  /** The fields whose resolvers have returned a promise. Kept for a shared execution, to say who read the viewer. */
  awaited: Set<FieldPlan> | undefined;
  compiledFields = 0;
  #outlines: Map<FieldPlan, Outline> | undefined;
  #tree: TreeCopy | undefined;
  #account: Account | undefined;

  constructor(
    readonly plan: Plan,
    readonly variables: Variables,
    readonly rootValue: unknown,
    public context: unknown,
    readonly cancellation: ExecutionInput['cancellation'],
    budget = UNLIMITED,
  ) {
    super(budget);
  }

  /** An execution with later parts has one account for them all. Any other opens one when it has grown large. */
  protected get account(): Account {
    this.#account ??= this.work?.pending.account ?? new Account(this.budget, (error) => this.refuse(error));
    return this.#account;
  }

  get tree(): TreeCopy {
    return (this.#tree ??= new TreeCopy(this.plan));
  }

  /** Another execution of the same operation, for a part that was put off. */
  fork(work: Work): Execution {
    const x = new Execution(
      this.plan,
      this.variables,
      this.rootValue,
      this.context,
      this.cancellation,
      this.budget,
    );
    x.nextCheck = Math.min(x.nextCheck, FIRST_CHECK_OF_FORK);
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

  protected onNull(path: Path, error: FieldError): void {
    this.#tree?.noteError(error);
    this.work?.nulls.add(path);
  }
}

/** An `info` whose syntax tree is the execution's own, so that a change to it reaches no other. */
export function resolveInfo(input: ExecutionInput, field: FieldPlan, path: ResponsePath): GraphQLResolveInfo {
  const { source } = input.plan;
  const tree = input.tree ?? new TreeCopy(input.plan);
  const nodes = tree.nodesOf(field);
  const info: object = {
    fieldName: field.definition.name,
    fieldNodes: nodes ?? field.nodes,
    returnType: field.definition.type,
    parentType: field.parentType,
    path,
    schema: source.schema,
    fragments: tree.fragments ?? source.fragments,
    rootValue: input.rootValue,
    operation: tree.operation ?? source.operation,
    variableValues: input.variables.native,
  };
  if (IS_V17) Object.assign(info, { getAbortSignal: getSignal.bind(input), getAsyncHelpers });
  return (nodes ? info : new Proxy(info, tree)) as GraphQLResolveInfo;
}

export function getSignal(this: ExecutionInput): AbortSignal {
  return this.cancellation.signal;
}

export function getAsyncHelpers(): object {
  return { promiseAll: (values: unknown[]) => Promise.all(values), track: markHandled };
}

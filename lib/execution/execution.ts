import type { FieldNode, GraphQLResolveInfo, ResponsePath } from 'graphql';
import type { Field } from '../schema/fields.js';
import { Draft } from './draft.js';
import { dropValue, markHandled, Outline } from './dropped.js';
import { IS_V17, type Variables } from './graphql-version.js';
import type { FieldPlan, Plan, Shape } from './plan.js';

/** What `info` tells a resolver of the run that it is in. */
interface ExecutionInput {
  readonly plan: Plan;
  readonly variables: Variables;
  readonly rootValue: unknown;
  readonly cancellation: { readonly signal: AbortSignal };
}

/** One run of a plan: its input, and the draft of its data. */
export class Execution extends Draft implements ExecutionInput {
  argumentErrors: Map<FieldNode, { definition: Field; error: unknown }> | undefined;
  #outlines: Map<FieldPlan, Outline> | undefined;

  constructor(
    readonly plan: Plan,
    readonly variables: Variables,
    readonly rootValue: unknown,
    readonly context: unknown,
    readonly cancellation: ExecutionInput['cancellation'],
  ) {
    super();
  }

  drop({ field }: Shape, value: unknown): void {
    const outlines = (this.#outlines ??= new Map<FieldPlan, Outline>());
    if (!outlines.has(field)) outlines.set(field, new Outline([...field.nodes], this.plan.source.fragments));
    dropValue(value, outlines.get(field)!);
  }
}

const ASYNC_HELPERS = { promiseAll: (values: unknown[]) => Promise.all(values), track: markHandled };

export function resolveInfo(input: ExecutionInput, field: FieldPlan, path: ResponsePath): GraphQLResolveInfo {
  const { schema, fragments, operation } = input.plan.source;
  const info = {
    fieldName: field.definition.name,
    fieldNodes: field.nodes,
    returnType: field.definition.type,
    parentType: field.parentType,
    path,
    schema,
    fragments,
    rootValue: input.rootValue,
    operation,
    variableValues: input.variables.native,
  };
  return (IS_V17 ? withHelpers(info, input) : info) as GraphQLResolveInfo;
}

function withHelpers(info: object, input: ExecutionInput): object {
  return Object.assign(info, {
    getAbortSignal: () => input.cancellation.signal,
    getAsyncHelpers: () => ASYNC_HELPERS,
  });
}

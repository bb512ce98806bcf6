import {
  type FieldNode,
  getArgumentValues,
  type GraphQLCompositeType,
  Kind,
  type SelectionSetNode,
} from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Cost } from '../schema/costs.js';
import { type Field, possibleFields } from '../schema/fields.js';
import { narrow, type OperationInDocument, typeInside } from './survey.js';

export interface Complexity {
  readonly value: number;
  /** Whether other variables could give another value. */
  readonly varies: boolean;
}

/** A field costs its `@cost` plus its children, times its multipliers; on an interface, the dearest counts. */
export function measureComplexity(
  { schema, operation, fragments }: OperationInDocument,
  costs: ReadonlyMap<Field, Cost>,
  variables: Variables,
): Complexity {
  const ofFragments = new Map<string, number>();
  let multiplied = false;

  function ofSet(set: SelectionSetNode, parent: GraphQLCompositeType): number {
    let sum = 0;
    for (const node of set.selections) {
      if (node.kind === Kind.FIELD) sum += ofField(node, parent);
      else if (node.kind === Kind.INLINE_FRAGMENT)
        sum += ofSet(node.selectionSet, narrow(schema, parent, node));
      else {
        const name = node.name.value;
        const fragment = fragments[name];
        if (!ofFragments.has(name))
          ofFragments.set(name, ofSet(fragment.selectionSet, narrow(schema, parent, fragment)));
        sum += ofFragments.get(name)!;
      }
    }
    return Math.min(sum, Number.MAX_SAFE_INTEGER);
  }

  function ofField(node: FieldNode, parent: GraphQLCompositeType): number {
    const children = node.selectionSet ? ofSet(node.selectionSet, typeInside(parent, node)) : 0;
    const fields = costs.size > 0 ? possibleFields(schema, parent, node.name.value) : [];
    let dearest = fields.length > 0 ? 0 : 1 + children;
    for (const field of fields) {
      const cost = costs.get(field);
      multiplied ||= Boolean(cost?.multipliers.length);
      const total = cost
        ? (cost.complexity + children) * multiplierOf(cost, field, node, variables)
        : 1 + children;
      dearest = Math.max(dearest, total);
    }
    return dearest;
  }

  const value = ofSet(operation.selectionSet, schema.getRootType(operation.operation)!);
  return { value, varies: multiplied && Boolean(operation.variableDefinitions?.length) };
}

function multiplierOf(cost: Cost, field: Field, node: FieldNode, variables: Variables): number {
  if (cost.multipliers.length === 0) return 1;
  let args: unknown;
  try {
    args = getArgumentValues(field, node, variables.native);
  } catch {
    // The field will fail with this same error, before it can cost anything.
    return 1;
  }
  let product: number | undefined;
  for (const path of cost.multipliers) {
    const value = path.reduce(
      (at, key) => (isRecord(at) && Object.hasOwn(at, key) ? at[key] : undefined),
      args,
    );
    const factor = Array.isArray(value) ? value.length : Number(value ?? NaN);
    // Zero or a negative number must not buy the rest of the query for nothing.
    if (!Number.isNaN(factor)) product = (product ?? 1) * Math.max(factor, 1);
  }
  return Math.min(product ?? Math.max(cost.defaultMultiplier, 1), Number.MAX_SAFE_INTEGER);
}

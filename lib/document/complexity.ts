import {
  type FieldNode,
  getArgumentValues,
  type GraphQLCompositeType,
  Kind,
  type SelectionSetNode,
} from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Costs, Rate } from '../schema/costs.js';
import { narrow, type OperationInDocument, typeInside } from './survey.js';
import { weighLiteral, weighVariable } from './weight.js';

// Arguments are coerced and handled anew for each call, so one large value that is passed thousands of times is as
// bad as millions of fields. An operation's load is the weight of all its calls' arguments and aliases.

/** This much is free, beside one use of each variable. A greater load is the complexity, if the fields cost less. */
const FREE_LOAD = 200_000;
const LOAD_PER_POINT = 20;
/** Errors repeat the aliases of their path, so each so many characters weigh 1 for every field beneath. */
const ALIAS_CHARACTERS = 8;
const MAX = Number.MAX_SAFE_INTEGER;

interface Measure {
  cost: number;
  load: number;
}

/** A field costs its `@cost` plus its children, times its multipliers; on an interface, the dearest counts. */
export class Complexity {
  /** Measured with each variable weighing 1. Kept unless other variables could give other multipliers. */
  #fixed: Measure | undefined;
  #multiplied = false;

  constructor(
    private readonly source: OperationInDocument,
    private readonly costs: Costs,
  ) {}

  of(variables: Variables): number {
    const measure = this.#fixed ?? this.#measure(variables);
    if (!this.#multiplied || !this.source.operation.variableDefinitions?.length) this.#fixed = measure;
    const { cost, load } = measure;
    if (load <= 1 || load * weighVariable(variables.values) <= FREE_LOAD) return cost;

    const weights = new Map(
      Object.entries(variables.values).map(([name, value]) => [name, weighVariable(value)]),
    );
    let excess = this.#measure(variables, weights).load;
    for (const weight of weights.values()) excess -= weight;
    return excess <= FREE_LOAD ? cost : Math.max(cost, Math.ceil(excess / LOAD_PER_POINT));
  }

  #measure(variables: Variables, weights?: ReadonlyMap<string, number>): Measure {
    const { schema, operation, fragments } = this.source;
    const ofFragments = new Map<string, Measure>();

    const ofSet = (set: SelectionSetNode | undefined, parent: GraphQLCompositeType): Measure => {
      const sum = { cost: 0, load: 0 };
      for (const node of set?.selections ?? []) {
        const { cost, load } =
          node.kind === Kind.FIELD
            ? ofField(node, parent)
            : node.kind === Kind.INLINE_FRAGMENT
              ? ofSet(node.selectionSet, narrow(schema, parent, node))
              : ofFragment(node.name.value, parent);
        sum.cost = Math.min(sum.cost + cost, MAX);
        sum.load = Math.min(sum.load + load, MAX);
      }
      return sum;
    };

    const ofFragment = (name: string, parent: GraphQLCompositeType): Measure => {
      if (!ofFragments.has(name))
        ofFragments.set(name, ofSet(fragments[name].selectionSet, narrow(schema, parent, fragments[name])));
      return ofFragments.get(name)!;
    };

    const ofField = (node: FieldNode, parent: GraphQLCompositeType): Measure => {
      const children = ofSet(node.selectionSet, node.selectionSet ? typeInside(parent, node) : parent);
      let cost = 0;
      let load = 0;
      for (const rate of this.costs.ratesOf(parent, node.name.value)) {
        const times = rate.multipliers.length > 0 ? multiplierOf(rate, node, variables) : 1;
        this.#multiplied ||= rate.multipliers.length > 0;
        cost = Math.max(cost, (rate.complexity + children.cost) * times);
        load = Math.max(load, children.load * times);
      }
      load += cost * Math.floor((node.alias?.value.length ?? 0) / ALIAS_CHARACTERS);
      for (const { value } of node.arguments ?? []) load += weighLiteral(value, weights);
      return { cost, load };
    };

    return ofSet(operation.selectionSet, schema.getRootType(operation.operation)!);
  }
}

function multiplierOf(rate: Rate, node: FieldNode, variables: Variables): number {
  let args: unknown;
  try {
    args = getArgumentValues(rate.field!, node, variables.native);
  } catch {
    // The field will fail with this same error, before it can cost anything.
    return 1;
  }
  let product: number | undefined;
  for (const path of rate.multipliers) {
    const value = path.reduce((at, key) => (isRecord(at) ? at[key] : undefined), args);
    const factor = Array.isArray(value) ? value.length : typeof value === 'object' ? NaN : Number(value);
    // Zero or a negative number must not buy the rest of the query for nothing.
    if (!Number.isNaN(factor)) product = (product ?? 1) * Math.max(factor, 1);
  }
  return Math.min(product ?? Math.max(rate.defaultMultiplier, 1), MAX);
}

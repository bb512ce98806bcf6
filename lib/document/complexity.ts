import { type FieldNode, type GraphQLCompositeType, Kind, type SelectionSetNode } from 'graphql';
import type { Variables } from '../execution/graphql-version.js';
import type { Costs, Rate } from '../schema/costs.js';
import { Branches, FragmentAdder } from './branches.js';
import { InputCost } from './input-cost.js';
import { add, type Amount, type Measure, merge, raise, zero } from './measure.js';
import { multiplierOf, sizeOf } from './multipliers.js';
import { narrow, type OperationInDocument, typeInside } from './survey.js';
import { weighLiteral, weighVariable } from './weight.js';

// Arguments are coerced and handled anew for each call, so one large value that is passed thousands of times is as
// bad as millions of fields. An operation's load is the weight of all its calls' arguments and aliases.

/** This much is free, beside one use of each variable. A greater load sets a floor under the complexity. */
const FREE_LOAD = 200_000;
const LOAD_PER_POINT = 20;
/** The floor starts at the default `maxComplexity`, so the default allows the free load and no more. */
const FLOOR_AT_FREE_LOAD = 50_000;
/** Errors repeat the aliases of their path, so this many characters weigh 1 for every field beneath. */
const ALIAS_CHARACTERS = 8;

/**
 * A field costs its own weight and its arguments', plus its type's weight and its children for each item of its list,
 * all times its multipliers. Of the types of an interface or a union, only the dearest counts.
 */
export class Complexity {
  /** Measured with each variable weighing 1. Kept unless other variables could give another cost. */
  #fixed: Measure | undefined;
  #readsArguments = false;

  constructor(
    private readonly source: OperationInDocument,
    private readonly costs: Costs,
  ) {}

  of(variables: Variables): number {
    const measure = this.#fixed ?? this.#measure(variables);
    if (!this.#readsArguments || !this.source.operation.variableDefinitions?.length) this.#fixed = measure;
    const { cost, load } = measure;
    if (load <= 1 || load * weighVariable(variables.values) <= FREE_LOAD) return cost;

    const weights = new Map(
      Object.entries(variables.values).map(([name, value]) => [name, weighVariable(value)]),
    );
    let excess = this.#measure(variables, weights).load;
    for (const weight of weights.values()) excess -= weight;
    if (excess <= FREE_LOAD) return cost;
    return Math.max(cost, FLOOR_AT_FREE_LOAD + Math.ceil((excess - FREE_LOAD) / LOAD_PER_POINT));
  }

  #measure(variables: Variables, weights?: ReadonlyMap<string, number>): Measure {
    const { schema, operation, fragments } = this.source;
    const ofFragments = new Map<string, Branches>();
    const adder = new FragmentAdder(schema);
    let inputs: InputCost | undefined;

    const ofSet = (set: SelectionSetNode, parent: GraphQLCompositeType): Branches => {
      const sum = new Branches(parent);
      for (const node of set.selections) {
        if (node.kind === Kind.FIELD) merge(sum.common, ofField(node, parent), add);
        else if (node.kind === Kind.FRAGMENT_SPREAD) adder.add(sum, ofFragment(node.name.value, parent));
        else adder.add(sum, ofSet(node.selectionSet, narrow(schema, parent, node)));
      }
      return sum;
    };

    const ofFragment = (name: string, parent: GraphQLCompositeType): Branches => {
      const fragment = fragments[name];
      const sum = ofFragments.get(name) ?? ofSet(fragment.selectionSet, narrow(schema, parent, fragment));
      ofFragments.set(name, sum);
      return sum;
    };

    const ofArguments = (node: FieldNode, { argumentRates }: Rate): number => {
      if (argumentRates === undefined && this.costs.directiveRates.size === 0) return 0;
      let cost = 0;
      for (const use of [node, ...(node.directives ?? [])]) {
        const rates = use === node ? argumentRates : this.costs.directiveRates.get(use.name.value);
        if (rates === undefined) continue;
        this.#readsArguments = true;
        cost += (inputs ??= new InputCost(variables.values)).ofArguments(use.arguments, rates);
      }
      return cost;
    };

    const ofField = (node: FieldNode, parent: GraphQLCompositeType): Measure => {
      const name = node.name.value;
      const children = node.selectionSet
        ? ofSet(node.selectionSet, typeInside(parent, node)).dearest()
        : zero();
      const whole = zero();
      const oneMore = this.costs.sizedFields.has(name) ? zero() : undefined;
      for (const rate of this.costs.ratesOf(parent, name)) {
        this.#readsArguments ||= rate.multipliers.length > 0 || !!rate.listSize?.slicingArguments.length;
        const times = multiplierOf(rate, node, variables);
        const own = Math.max(rate.complexity + ofArguments(node, rate), 0);
        const values = valuesOf(rate, children, sizeOf(rate, node, variables));
        raise(whole, add(values, { cost: own, load: 0 }), times);
        if (oneMore && !rate.listSize) raise(oneMore, itemOf(rate, children), times);
      }
      const aliasWeight = Math.floor((node.alias?.value.length ?? 0) / ALIAS_CHARACTERS);
      whole.load += whole.cost * aliasWeight;
      for (const { value } of node.arguments ?? []) whole.load += weighLiteral(value, weights);
      if (oneMore)
        whole.items = new Map([[name, add(oneMore, { cost: 0, load: oneMore.cost * aliasWeight })]]);
      return whole;
    };

    const root = schema.getRootType(operation.operation)!;
    const { cost, load } = ofSet(operation.selectionSet, root).dearest();
    // Sums of fractions are not exact.
    return { cost: rounded(cost + (this.costs.weightOf(root) ?? 0)), load };
  }
}

/** What a field's result costs, without the field itself. */
function valuesOf(rate: Rate, children: Measure, size: number): Amount {
  const { listSize, typeWeight = 0 } = rate;
  if (listSize?.sizedFields.length === 0) return add(zero(), itemOf(rate, children), size);
  const value = { cost: typeWeight + children.cost, load: children.load };
  for (const name of listSize?.sizedFields ?? []) add(value, children.items?.get(name), size - 1);
  return value;
}

/** An item of a list is free only if its type says so. */
function itemOf({ typeWeight }: Rate, { cost, load }: Amount): Amount {
  return { cost: typeWeight === undefined ? Math.max(cost, 1) : typeWeight + cost, load };
}

function rounded(cost: number): number {
  return Number.isInteger(cost) ? cost : Number(cost.toFixed(6));
}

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
import { weighLiteral, weighVariable } from './weight.js';

// Arguments are coerced and handled anew for each call, so one large value that is passed thousands of times is as
// bad as millions of fields. An operation's load is the weight of the arguments of all its calls.

/** This much is free, beside one use of each variable. A greater load is the complexity, if the fields cost less. */
const FREE_LOAD = 200_000;
const LOAD_PER_POINT = 20;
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
    private readonly costs: ReadonlyMap<Field, Cost>,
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
      const fields = this.costs.size > 0 ? possibleFields(schema, parent, node.name.value) : [];
      let dearest = fields.length > 0 ? 0 : 1 + children.cost;
      let most = 1;
      let args: Arguments | undefined;
      for (const field of fields) {
        const cost = this.costs.get(field);
        const times = cost?.multipliers.length
          ? multiplierOf(cost, field, (args ??= new Arguments(node, variables)))
          : 1;
        dearest = Math.max(dearest, ((cost?.complexity ?? 1) + children.cost) * times);
        most = Math.max(most, times);
      }
      if (args) this.#multiplied = true;
      let load = children.load * most;
      for (const { value } of node.arguments ?? []) load += weighLiteral(value, weights);
      return { cost: dearest, load };
    };

    return ofSet(operation.selectionSet, schema.getRootType(operation.operation)!);
  }
}

function multiplierOf(cost: Cost, field: Field, args: Arguments): number {
  let product: number | undefined;
  for (const path of cost.multipliers) {
    let value = args.get(field, path[0]);
    for (let i = 1; i < path.length; i++) value = isRecord(value) ? value[path[i]] : undefined;
    const factor = Array.isArray(value) ? value.length : typeof value === 'object' ? NaN : Number(value);
    // Zero or a negative number must not buy the rest of the query for nothing.
    if (!Number.isNaN(factor)) product = (product ?? 1) * Math.max(factor, 1);
  }
  return Math.min(product ?? Math.max(cost.defaultMultiplier, 1), MAX);
}

/** One field's arguments. What the client gave is the same for all implementations, so it is coerced once. */
class Arguments {
  readonly #given = new Map<string, unknown>();

  constructor(
    private readonly node: FieldNode,
    private readonly variables: Variables,
  ) {}

  get(field: Field, name: string): unknown {
    if (this.#given.has(name)) return this.#given.get(name);
    const { values, native } = this.variables;
    let value: unknown;
    try {
      const args = field.args.filter((argument) => argument.name === name);
      value = getArgumentValues({ args } as unknown as Field, this.node, native)[name];
    } catch {
      // The field will fail with this same error, before it can cost anything.
      value = 1;
    }
    const given = this.node.arguments?.find((argument) => argument.name.value === name)?.value;
    if (given && (given.kind !== Kind.VARIABLE || Object.hasOwn(values, given.name.value)))
      this.#given.set(name, value);
    return value;
  }
}

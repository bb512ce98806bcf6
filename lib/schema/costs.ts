import { inspect } from 'node:util';
import {
  getNamedType,
  type GraphQLCompositeType,
  type GraphQLNamedType,
  type GraphQLSchema,
  print,
  type ValueNode,
} from 'graphql';
import { defaultsOf, type DirectiveArgs, directiveError, usesOf } from './directives.js';
import { type Field, hasArgumentAt, objectFields, possibleFields } from './fields.js';
import { type ListSize, readListSize } from './list-sizes.js';
import { type InputRates, Weights } from './weights.js';

/** What `@cost` and `@listSize` say of a field. */
export interface Rate {
  /** The field whose arguments the multipliers name. */
  readonly field?: Field;
  /** The field's own `weight` or `complexity`. */
  readonly complexity: number;
  /** Each is a path from an argument into its input objects. */
  readonly multipliers: readonly (readonly string[])[];
  readonly defaultMultiplier: number;
  /** The weight of the field's type, which counts for each value. */
  readonly typeWeight?: number | undefined;
  readonly listSize?: ListSize | undefined;
  readonly argumentRates?: InputRates | undefined;
}

export interface Costs {
  /** The rates that may apply when `name` is selected on `parent`. Implementations with equal rates count once. */
  ratesOf(parent: GraphQLCompositeType, name: string): readonly Rate[];
  weightOf(type: GraphQLNamedType): number | undefined;
  /** The rates of the directives whose arguments have weights, by name. */
  readonly directiveRates: ReadonlyMap<string, InputRates>;
  /** The names in every `sizedFields`. */
  readonly sizedFields: ReadonlySet<string>;
}

const PLAIN: Rate = { complexity: 1, multipliers: [], defaultMultiplier: 1 };
const ONLY_PLAIN = [PLAIN];

export function readCosts(schema: GraphQLSchema): Costs {
  const weights = new Weights(schema);
  const ofTypes = new Map(Object.values(schema.getTypeMap()).map((type) => [type, weights.ofType(type)]));
  const rates = readRates(schema, weights, ofTypes);
  const ofDirectives = schema
    .getDirectives()
    .map(({ name, args }) => [name, weights.ofInputs(args, `@${name}`)] as const);
  const known = new Map<string, readonly Rate[]>();
  return {
    ratesOf(parent, name) {
      if (rates.size === 0) return ONLY_PLAIN;
      const place = `${parent.name}.${name}`;
      if (!known.has(place)) {
        const all = possibleFields(schema, parent, name).map((field) => rates.get(field) ?? PLAIN);
        const distinct = new Map(all.map((rate) => [signatureOf(rate), rate]));
        known.set(place, distinct.size > 0 ? [...distinct.values()] : ONLY_PLAIN);
      }
      return known.get(place)!;
    },
    weightOf: (type) => ofTypes.get(type),
    directiveRates: new Map(ofDirectives.filter(([, inputs]) => inputs.size > 0)),
    sizedFields: new Set([...rates.values()].flatMap((rate) => rate.listSize?.sizedFields ?? [])),
  };
}

/** A field has its own `@cost` and `@listSize`, or else those of an interface it implements. */
function readRates(
  schema: GraphQLSchema,
  weights: Weights,
  ofTypes: ReadonlyMap<GraphQLNamedType, number | undefined>,
): Map<Field, Rate> {
  const sizeDefaults = defaultsOf(schema, 'listSize');
  const rates = new Map<Field, Rate>();
  for (const { field, place, inherited } of objectFields(schema)) {
    const elements = [field, ...inherited];
    const priced = elements.find((element) => usesOf(element, 'cost').length > 0);
    const [size] = elements.flatMap((element) => usesOf(element, 'listSize'));
    const typeWeight = ofTypes.get(getNamedType(field.type));
    const inheritedArguments = inherited.flatMap(({ args }) => args);
    const argumentRates = weights.ofInputs(field.args, place, inheritedArguments);
    if (!priced && !size && typeWeight === undefined && argumentRates.size === 0) continue;
    const rate = readCost(priced ? usesOf(priced, 'cost')[0] : {}, field, place);
    rates.set(field, {
      ...rate,
      complexity: (priced && weights.of(priced, place)) ?? rate.complexity,
      typeWeight,
      listSize: size && readListSize({ ...sizeDefaults, ...size }, field, place),
      argumentRates: argumentRates.size > 0 ? argumentRates : undefined,
    });
  }
  return rates;
}

/** Implementations may also differ in the defaults and weights of their arguments. */
function signatureOf({ field, argumentRates, ...rate }: Rate): string {
  const defaults = field?.args.map((argument) => {
    const modern = (argument as { default?: { literal?: ValueNode; value?: unknown } }).default;
    const value = modern?.literal ? print(modern.literal) : (modern?.value ?? argument.defaultValue);
    const weighed = argumentRates?.get(argument.name);
    const price = weighed && [weighed.weight, String(argument.type)];
    return [argument.name, inspect(value, { depth: null, maxArrayLength: null }), price];
  });
  return JSON.stringify([rate, defaults]);
}

function readCost(args: DirectiveArgs, field: Field, place: string): Rate {
  function count(name: string): number {
    const value = args[name] ?? 1;
    if (Number.isInteger(value) && (value as number) >= 0) return value as number;
    throw directiveError('cost', place, `needs a whole number of 0 or more as "${name}"`);
  }

  const multipliers = [args.multipliers ?? []].flat().map((name) => {
    const path = String(name).split('.');
    if (hasArgumentAt(field, path)) return path;
    throw directiveError('cost', place, `names the multiplier "${String(name)}", which is no argument of it`);
  });
  return {
    field,
    complexity: count('complexity'),
    multipliers,
    defaultMultiplier: count('defaultMultiplier'),
  };
}

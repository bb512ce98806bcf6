import { inspect } from 'node:util';
import {
  getNullableType,
  type GraphQLCompositeType,
  type GraphQLInputType,
  type GraphQLSchema,
  isInputObjectType,
  print,
  type ValueNode,
} from 'graphql';
import { type DirectiveArgs, directiveError, usesOf } from './directives.js';
import { type Field, objectFields, possibleFields } from './fields.js';

/** What a `@cost` says. */
export interface Rate {
  /** Whose arguments the multipliers are. */
  readonly field?: Field;
  readonly complexity: number;
  /** Each is a path from an argument into its input objects. */
  readonly multipliers: readonly (readonly string[])[];
  readonly defaultMultiplier: number;
}

export interface Costs {
  /** The rates that may apply when `name` is selected on `parent`. An interface's many fields have few different ones. */
  ratesOf(parent: GraphQLCompositeType, name: string): readonly Rate[];
}

const PLAIN: Rate = { complexity: 1, multipliers: [], defaultMultiplier: 1 };
const ONLY_PLAIN = [PLAIN];

/** A field has its own `@cost`, or else that of an interface it implements. */
export function readCosts(schema: GraphQLSchema): Costs {
  const rates = new Map<Field, Rate>();
  for (const { field, place, inherited } of objectFields(schema)) {
    const [args] = [field, ...inherited].flatMap((element) => usesOf(element, 'cost'));
    if (args) rates.set(field, readCost(args, field, place));
  }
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
  };
}

/** Implementations may also differ in the defaults of their arguments. */
function signatureOf({ field, ...rate }: Rate): string {
  const defaults = field?.args.map((argument) => {
    const modern = (argument as { default?: { literal?: ValueNode; value?: unknown } }).default;
    const value = modern?.literal ? print(modern.literal) : (modern?.value ?? argument.defaultValue);
    return [argument.name, inspect(value, { depth: null, maxArrayLength: null })];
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
    if (reaches(field, path)) return path;
    throw directiveError('cost', place, `names the multiplier "${String(name)}", which is no argument of it`);
  });
  return {
    field,
    complexity: count('complexity'),
    multipliers,
    defaultMultiplier: count('defaultMultiplier'),
  };
}

function reaches(field: Field, [name, ...rest]: readonly string[]): boolean {
  let type: GraphQLInputType | undefined = field.args.find((argument) => argument.name === name)?.type;
  for (const key of rest) {
    const object: unknown = getNullableType(type);
    type = isInputObjectType(object) ? object.getFields()[key]?.type : undefined;
  }
  return type !== undefined;
}

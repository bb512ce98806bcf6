import { getNullableType, type GraphQLInputType, type GraphQLSchema, isInputObjectType } from 'graphql';
import { type DirectiveArgs, directiveError, usesOf } from './directives.js';
import { type Field, objectFields } from './fields.js';

export interface Cost {
  readonly complexity: number;
  /** Each is a path from an argument into its input objects. */
  readonly multipliers: readonly (readonly string[])[];
  readonly defaultMultiplier: number;
}

/** Each field's `@cost`: its own, or else that of an interface it implements. */
export function readCosts(schema: GraphQLSchema): Map<Field, Cost> {
  const costs = new Map<Field, Cost>();
  for (const { field, place, inherited } of objectFields(schema)) {
    const [args] = [field, ...inherited].flatMap((element) => usesOf(element, 'cost'));
    if (args) costs.set(field, readCost(args, field, place));
  }
  return costs;
}

function readCost(args: DirectiveArgs, field: Field, place: string): Cost {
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
  return { complexity: count('complexity'), multipliers, defaultMultiplier: count('defaultMultiplier') };
}

function reaches(field: Field, [name, ...rest]: readonly string[]): boolean {
  let type: GraphQLInputType | undefined = field.args.find((argument) => argument.name === name)?.type;
  for (const key of rest) {
    const object: unknown = getNullableType(type);
    type = isInputObjectType(object) ? object.getFields()[key]?.type : undefined;
  }
  return type !== undefined;
}

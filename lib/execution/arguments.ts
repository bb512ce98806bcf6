import {
  type ArgumentNode,
  getArgumentValues,
  getNamedType,
  type GraphQLArgument,
  isEnumType,
  isNonNullType,
  isSpecifiedScalarType,
  Kind,
  valueFromAST,
} from 'graphql';
import type { Execution } from './execution.js';
import type { FieldPlan } from './plan.js';

/** A new object for each call. An error is made once, since thousands of calls may all meet it. */
export function coerceArguments(x: Execution, { definition, nodes }: FieldPlan): Record<string, unknown> {
  const known = x.argumentErrors?.get(nodes[0]);
  if (known?.definition === definition) throw known.error;
  try {
    return getArgumentValues(definition, nodes[0], x.variables.native);
  } catch (error) {
    (x.argumentErrors ??= new Map()).set(nodes[0], { definition, error });
    throw error;
  }
}

/** Where one argument's value comes from, when that can be told without the request. */
type ArgumentSource =
  { name: string; constant: unknown } | { name: string; variable: string; required: boolean };

/**
 * The arguments that a field gets, if each is a variable or a constant that no resolver could change.
 * Otherwise undefined, and they are coerced anew for each call.
 */
export function argumentSources({ definition, nodes }: FieldPlan): ArgumentSource[] | undefined {
  const sources: ArgumentSource[] = [];
  for (const argument of definition.args) {
    const { name, type } = argument;
    const node: ArgumentNode | undefined = nodes[0].arguments?.find((given) => given.name.value === name);
    if (node?.value.kind === Kind.VARIABLE) {
      sources.push({ name, variable: node.value.name.value, required: isNonNullType(type) });
      continue;
    }
    const { default: modern } = argument as {
      default?: { literal?: ArgumentNode['value']; value?: unknown };
    };
    if (!node && !modern && argument.defaultValue === undefined) continue;
    if (!isPlain(argument)) return undefined;
    const literal = node?.value ?? modern?.literal;
    const constant = literal ? valueFromAST(literal, type) : argument.defaultValue;
    if (constant === undefined || (typeof constant === 'object' && constant !== null)) return undefined;
    sources.push({ name, constant });
  }
  return sources;
}

/** A custom scalar may read the same literal differently each time, such as "now". */
function isPlain({ type }: GraphQLArgument): boolean {
  const named = getNamedType(type);
  return isSpecifiedScalarType(named) || isEnumType(named);
}

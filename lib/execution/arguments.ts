import {
  type FieldNode,
  getArgumentValues,
  getNamedType,
  getNullableType,
  type GraphQLArgument,
  isEnumType,
  isNonNullType,
  isScalarType,
  Kind,
} from 'graphql';
import type { Field } from '../schema/fields.js';
import { isBuiltInScalar } from './built-in-scalars.js';
import { copyDefaults, reachesSharedDefault } from './default-values.js';
import type { Execution } from './execution.js';
import { ARGS_ARE_BARE, type Variables, withScalarErrorRestored } from './graphql-version.js';
import { anyInside } from './input-types.js';
import type { FieldPlan } from './plan.js';
import { withTextUntilFailure } from './source-text.js';

const reachesCustomScalar = anyInside(({ type }) => {
  const named = getNamedType(type);
  return isScalarType(named) && !isBuiltInScalar(named);
});

/** graphql-js's `getArgumentValues`, with nothing in its result or its error that another request will see. */
export function argumentValues(
  definition: Field,
  node: FieldNode,
  variables: Variables,
): Record<string, unknown> {
  try {
    const args = withTextUntilFailure(node, variables, () =>
      getArgumentValues(definition, node, variables.native),
    );
    if (reachesSharedDefault(definition.args)) copyDefaults(args, definition.args);
    return args;
  } catch (error) {
    throw withScalarErrorRestored(error);
  }
}

/** A new object for each call. An error is made once, since thousands of calls may all meet it. */
export function coerceArguments(x: Execution, { definition, nodes }: FieldPlan): Record<string, unknown> {
  if (definition.args.length === 0) return noArguments();
  let node = nodes[0];
  const known = x.argumentErrors?.get(node);
  if (known?.definition === definition) throw known.error;
  // A scalar is handed the nodes of its literal.
  if (
    node.arguments?.some(({ value }) => value.kind !== Kind.VARIABLE) &&
    reachesCustomScalar(definition.args)
  )
    node = { ...node, arguments: x.tree.of(node.arguments) };
  try {
    return argumentValues(definition, node, x.variables);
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
    const given = nodes[0].arguments?.find((node) => node.name.value === name)?.value;
    if (given?.kind === Kind.VARIABLE) {
      sources.push({ name, variable: given.name.value, required: isNonNullType(type) });
      continue;
    }
    if (given && !isPlain(argument)) return undefined;
    const values = constantValue(argument, nodes[0]);
    if (!values || (typeof values[name] === 'object' && values[name] !== null)) return undefined;
    if (Object.hasOwn(values, name)) sources.push({ name, constant: values[name] });
  }
  return sources;
}

const knownSources = new WeakMap<FieldPlan, ArgumentSource[] | undefined>();

/** As compiled code makes them, for a call outside it. Undefined where they must be coerced. */
export function quickArguments(field: FieldPlan, { values }: Variables): Record<string, unknown> | undefined {
  if (!knownSources.has(field)) knownSources.set(field, argumentSources(field));
  const sources = knownSources.get(field);
  if (sources === undefined) return undefined;
  const args = noArguments();
  for (const source of sources) {
    if ('constant' in source) args[source.name] = source.constant;
    else if (!Object.hasOwn(values, source.variable) || values[source.variable] == null) return undefined;
    else args[source.name] = values[source.variable];
  }
  return args;
}

function noArguments(): Record<string, unknown> {
  return (ARGS_ARE_BARE ? Object.create(null) : {}) as Record<string, unknown>;
}

function constantValue(argument: GraphQLArgument, node: FieldNode): Record<string, unknown> | undefined {
  try {
    return getArgumentValues({ args: [argument] } as unknown as Field, node);
  } catch {
    // Each call will meet the error.
    return undefined;
  }
}

/** A custom scalar may read the same literal differently each time, such as "now". */
function isPlain({ type }: GraphQLArgument): boolean {
  const inner = getNullableType(type);
  return isBuiltInScalar(inner) || isEnumType(inner);
}

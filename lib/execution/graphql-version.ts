import {
  buildSchema,
  getArgumentValues,
  getVariableValues,
  GraphQLError,
  type GraphQLInputType,
  type GraphQLLeafType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
  typeFromAST,
  versionInfo,
} from 'graphql';
import { copyDefaultsInside } from './default-values.js';
import { withoutText } from './source-text.js';

// Everything in which graphql 16 and 17 differ for us is decided here.

export const IS_V17 = versionInfo.major >= 17;

/** Earlier versions let `__typename` share a response key with a field of any type, against the specification. */
export const COMPARES_META_FIELDS = IS_V17 && (versionInfo.major > 17 || versionInfo.minor >= 2);

/** An operation's variables after coercion. */
export interface Variables {
  readonly values: Readonly<Record<string, unknown>>;
  /** The same, in the form that this version's functions and `info` take. */
  readonly native: GraphQLResolveInfo['variableValues'];
}

export function coerceVariables(
  schema: GraphQLSchema,
  operation: OperationDefinitionNode,
  inputs: Readonly<Record<string, unknown>>,
  maxErrors: number,
): Variables | GraphQLError[] {
  const definitions = operation.variableDefinitions ?? [];
  const result = withoutText(operation, () =>
    getVariableValues(schema, definitions, inputs, { maxErrors }),
  ) as {
    errors?: GraphQLError[];
    coerced?: unknown;
    variableValues?: { coerced: unknown };
  };
  if (result.errors) return result.errors;
  const { coerced, variableValues } = result;
  const variables = {
    values: coerced ?? variableValues?.coerced,
    native: coerced ?? variableValues,
  } as Variables;
  for (const { variable, type } of definitions) {
    const value = variables.values[variable.name.value];
    if (typeof value === 'object') copyDefaultsInside(value, typeFromAST(schema, type) as GraphQLInputType);
  }
  return variables;
}

const ARGUMENT_PREFIX = /^Argument "[^"]+" has invalid value( at \S+)?: /;

/** graphql 17 writes an argument's name into the error that a scalar throws, which may be a constant. */
export function withScalarErrorRestored(error: unknown): unknown {
  if (!IS_V17 || !(error instanceof GraphQLError) || !ARGUMENT_PREFIX.test(error.message)) return error;
  const { message, nodes, originalError, extensions } = error;
  error.message = message.replace(ARGUMENT_PREFIX, '');
  return new GraphQLError(message, { nodes, originalError, extensions });
}

/** Those that this version calls. */
export const SCALAR_METHODS = IS_V17
  ? ['coerceOutputValue', 'coerceInputValue', 'coerceInputLiteral']
  : ['serialize', 'parseValue', 'parseLiteral'];

export function serializeLeaf(type: GraphQLLeafType, value: unknown): unknown {
  const modern = type as { coerceOutputValue?(value: unknown): unknown };
  return modern.coerceOutputValue ? modern.coerceOutputValue(value) : type.serialize(value);
}

/** Whether the `args` that graphql-js gives a resolver have no prototype. */
export const ARGS_ARE_BARE = ((): boolean => {
  const { a } = buildSchema('type Query { a: Int }').getQueryType()!.getFields();
  const args = getArgumentValues(a, { kind: Kind.FIELD, name: { kind: Kind.NAME, value: 'a' } });
  return Object.getPrototypeOf(args) === null;
})();

/** Whether a null in a non-null position nulls its parent; graphql 17 lets a schema offer to turn that off. */
export function propagatesErrors(operation: OperationDefinitionNode): boolean {
  return (
    !IS_V17 ||
    !operation.directives?.some(({ name }) => name.value === 'experimental_disableErrorPropagation')
  );
}

/** An object whose field fails at once lets its pending fields settle before it fails too. */
export const WAITS_FOR_SIBLINGS = !IS_V17;

/**
 * How many microtasks graphql-js's promises take to pass an error out of an awaited value, an object and a
 * list. Keeping that pace makes errors that race each other come out as they do there.
 */
export const ERROR_PACE = { awaited: IS_V17 ? 0 : 1, object: 3, list: 2 };

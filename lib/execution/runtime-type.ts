import { inspect } from '@graphql-tools/utils';
import { type GraphQLAbstractType, type GraphQLObjectType, type GraphQLSchema, isObjectType } from 'graphql';
import type { Shape } from './plan.js';

// These errors may print the value, so none is a GraphQLError: they are logged, and masked for the client.

/** The object type that `resolveType` named, if the value can be of that type. */
export function checkRuntimeType(
  schema: GraphQLSchema,
  shape: Shape,
  name: unknown,
  value: unknown,
): GraphQLObjectType {
  const abstract = shape.type as GraphQLAbstractType;
  const type = typeof name === 'string' ? schema.getType(name) : undefined;
  if (isObjectType(type) && schema.isSubType(abstract, type)) return type;
  throw new TypeError(
    `Abstract type "${abstract.name}" must resolve to one of its object types for field "${coordinateOf(shape)}", ` +
      `but "resolveType" or "isTypeOf" gave ${inspect(name)} for ${inspect(value)}.`,
  );
}

export function wrongTypeError(type: GraphQLObjectType, value: unknown): TypeError {
  return new TypeError(`Expected value of type "${type.name}" but got: ${inspect(value)}.`);
}

export function coordinateOf({ field }: Shape): string {
  return `${field.parentType.name}.${field.definition.name}`;
}

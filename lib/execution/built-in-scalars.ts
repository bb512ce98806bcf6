import { GraphQLEnumType, type GraphQLScalarType, specifiedScalarTypes } from 'graphql';
import { SCALAR_METHODS } from './graphql-version.js';

// graphql-tools overrides a built-in scalar by changing graphql-js's one instance, perhaps before this module is
// loaded. So the methods are noted now, and believed only if they hold graphql-js's own complaint.

const ORIGINALS = new Map<unknown, unknown[]>(
  specifiedScalarTypes
    .map((type) => [type, methodsOf(type)] as const)
    .filter(([{ name }, methods]) => methods.every((it) => String(it).includes(`${name} cannot represent`))),
);

function methodsOf(type: GraphQLScalarType): unknown[] {
  return SCALAR_METHODS.map((name) => Reflect.get(type, name) as unknown);
}

/** Whether it is one of the five built-in scalars, and behaves as graphql-js made it. */
export function isBuiltInScalar(type: unknown): type is GraphQLScalarType {
  const originals = ORIGINALS.get(type);
  return originals?.every((method, i) => Reflect.get(type as object, SCALAR_METHODS[i]) === method) ?? false;
}

/** Whether it is an enum with none of its methods replaced. */
export function isPlainEnum(type: unknown): type is GraphQLEnumType {
  if (!(type instanceof GraphQLEnumType)) return false;
  return SCALAR_METHODS.every(
    (name) => Reflect.get(type, name) === Reflect.get(GraphQLEnumType.prototype, name),
  );
}

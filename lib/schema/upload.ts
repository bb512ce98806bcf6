import { File } from 'node:buffer';
import { MapperKind, mapSchema } from '@graphql-tools/utils';
import { GraphQLError, GraphQLScalarType, type GraphQLSchema, isScalarType } from 'graphql';

/** A schema whose `Upload` takes the files of a form, and nothing else. */
export function withUploadScalar(schema: GraphQLSchema): GraphQLSchema {
  const declared = schema.getType('Upload');
  if (!isScalarType(declared)) return schema;
  const { name, description, specifiedByURL, extensions, astNode, extensionASTNodes } = declared;
  const scalar = new GraphQLScalarType({
    ...{ name, description, specifiedByURL, extensions, astNode, extensionASTNodes },
    parseValue: (value) => (value instanceof File ? value : refuse()),
    parseLiteral: refuse,
    serialize() {
      throw new TypeError('"Upload" is for input only.');
    },
  });
  return mapSchema(schema, { [MapperKind.SCALAR_TYPE]: (type) => (type.name === name ? scalar : type) });
}

function refuse(): never {
  throw new GraphQLError('An Upload must be a file of a multipart request, in a variable that "map" names.');
}

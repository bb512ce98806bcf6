import { type IExecutableSchemaDefinition, makeExecutableSchema } from '@graphql-tools/schema';
import { assertValidSchema, type GraphQLSchema, parse } from 'graphql';
import { optionError } from '../support/option-checks.js';
import { checkPlacement, directiveTypeDefs } from './directives.js';

interface SchemaOptions {
  readonly schema?: GraphQLSchema | undefined;
  readonly typeDefs?: IExecutableSchemaDefinition['typeDefs'] | undefined;
  readonly resolvers?: unknown;
}

export function buildSchema(options: SchemaOptions): GraphQLSchema {
  if (options.schema && (options.typeDefs !== undefined || options.resolvers !== undefined)) {
    throw optionError('schema', 'cannot be given with "typeDefs" or "resolvers"');
  }
  const schema = options.schema ?? fromTypeDefs(options);
  assertValidSchema(schema);
  checkPlacement(schema);
  return schema;
}

function fromTypeDefs({ typeDefs, resolvers }: SchemaOptions): GraphQLSchema {
  if (typeDefs === undefined) throw optionError('typeDefs', 'or "schema" is required');
  try {
    return makeExecutableSchema({
      // Merging pools the roles of several `@authorize` unless its last declaration says "repeatable", so ours is
      // last. It is parsed, or it would be skipped as a repeat where the application has included the same text.
      typeDefs: [typeDefs, parse(directiveTypeDefs)],
      resolvers: resolvers as IExecutableSchemaDefinition['resolvers'],
    });
  } catch (cause) {
    throw new TypeError(`Options "typeDefs" and "resolvers" make no schema: ${(cause as Error).message}`, {
      cause,
    });
  }
}

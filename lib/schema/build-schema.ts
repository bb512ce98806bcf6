import { type IExecutableSchemaDefinition, makeExecutableSchema } from '@graphql-tools/schema';
import { assertValidSchema, type GraphQLSchema } from 'graphql';
import { optionError } from '../support/option-checks.js';
import { checkEnumIsOurs } from './apply-policy.js';
import { LIVE_DIRECTIVE, withDirectives } from './added-directives.js';
import { checkPlacement } from './directives.js';
import { INCREMENTAL_DIRECTIVES } from './incremental.js';
import { judgeByOriginals } from './resolver-parameters.js';
import { withDeclarations } from './type-defs.js';
import { withUploadScalar } from './upload.js';

interface SchemaOptions {
  readonly schema?: GraphQLSchema | undefined;
  readonly typeDefs?: IExecutableSchemaDefinition['typeDefs'] | undefined;
  readonly resolvers?: unknown;
  readonly uploads?: boolean | object | undefined;
  readonly incremental?: boolean | undefined;
  readonly live?: boolean | object | undefined;
}

export function buildSchema(options: SchemaOptions): GraphQLSchema {
  if (options.schema && (options.typeDefs !== undefined || options.resolvers !== undefined)) {
    throw optionError('schema', 'cannot be given with "typeDefs" or "resolvers"');
  }
  const given = options.schema ?? fromTypeDefs(options);
  assertValidSchema(given);
  checkPlacement(given);
  if (options.schema) checkEnumIsOurs(given);
  const schema = options.uploads ? withUploadScalar(given) : given;
  const declarations =
    (options.incremental ? INCREMENTAL_DIRECTIVES : '') + (options.live ? LIVE_DIRECTIVE : '');
  return declarations ? withDirectives(schema, declarations) : schema;
}

function fromTypeDefs({ typeDefs, resolvers }: SchemaOptions): GraphQLSchema {
  if (typeDefs === undefined) throw optionError('typeDefs', 'or "schema" is required');
  try {
    const schema = makeExecutableSchema({
      typeDefs: withDeclarations(typeDefs),
      resolvers: resolvers as IExecutableSchemaDefinition['resolvers'],
    });
    judgeByOriginals(schema, resolvers);
    return schema;
  } catch (cause) {
    throw new TypeError(`Options "typeDefs" and "resolvers" make no schema: ${(cause as Error).message}`, {
      cause,
    });
  }
}

import {
  getNamedType,
  type GraphQLNamedType,
  type GraphQLSchema,
  isAbstractType,
  isObjectType,
  isUnionType,
} from 'graphql';
import { usesOf } from '../schema/directives.js';
import { type Field, objectFields } from '../schema/fields.js';
import type { Logger } from '../support/logger.js';
import type { Rule } from './rules.js';

/**
 * A federation subgraph's `_entities` gives out any entity by its key, past the rules of the fields that lead to
 * it. Warns once for each entity type that lies beneath a guarded field and has fields with no rule.
 */
export function warnOfOpenEntities(
  schema: GraphQLSchema,
  rulesOf: (field: Field) => readonly Rule[],
  logger: Logger,
): void {
  const entrance = schema.getQueryType()?.getFields()._entities;
  const entities = entrance && getNamedType(entrance.type);
  if (!entrance || !isUnionType(entities) || rulesOf(entrance).length > 0) return;

  const guarded = [...objectFields(schema)].filter(({ field }) => rulesOf(field).length > 0);
  const beneath = typesReachedFrom(
    schema,
    guarded.map(({ field }) => field),
    entrance,
  );
  for (const type of entities.getTypes().filter((entity) => beneath.has(entity))) {
    const fields = Object.values(type.getFields())
      .filter((field) => rulesOf(field).length === 0 && usesOf(field, 'allowAnonymous').length === 0)
      .map((field) => `${type.name}.${field.name}`);
    if (fields.length === 0) continue;
    logger.warn(
      { type: type.name, fields },
      `Query._entities gives out ${type.name} past the @authorize of the fields that lead to it. ` +
        'Put @authorize on the type, or @allowAnonymous on the fields that anyone may read.',
    );
  }
}

function typesReachedFrom(schema: GraphQLSchema, fields: Field[], except: Field): Set<GraphQLNamedType> {
  const reached = new Set<GraphQLNamedType>(fields.map((field) => getNamedType(field.type)));
  for (const type of reached) {
    if (isAbstractType(type)) for (const member of schema.getPossibleTypes(type)) reached.add(member);
    if (!isObjectType(type)) continue;
    for (const field of Object.values(type.getFields())) {
      if (field !== except) reached.add(getNamedType(field.type));
    }
  }
  return reached;
}

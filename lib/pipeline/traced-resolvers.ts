import { defaultFieldResolver, type GraphQLSchema } from 'graphql';
import type { Authorizer } from '../auth/authorizer.js';
import type { Resolver } from '../execution/plan.js';
import { type Field, objectFields } from '../schema/fields.js';
import type { Settings } from '../settings.js';

/** The resolvers that the application wrote, each in a span; none unless `tracing` asks for that. */
export function tracedResolvers(
  schema: GraphQLSchema,
  authorizer: Authorizer,
  { tracing, rootValue }: Pick<Settings, 'tracing' | 'rootValue'>,
): ReadonlyMap<Field, Resolver> {
  const traced = new Map<Field, Resolver>();
  if (tracing?.wrapResolver) {
    const roots = [schema.getQueryType(), schema.getMutationType()];
    const methods = Object(rootValue) as Record<string, unknown>;
    for (const { type, field } of objectFields(schema)) {
      if (field.resolve || (roots.includes(type) && typeof methods[field.name] === 'function'))
        traced.set(field, tracing.wrapResolver(authorizer.resolverOf(field) ?? defaultFieldResolver));
    }
  }
  return traced;
}

import { defaultFieldResolver, type GraphQLSchema } from 'graphql';
import type { Authorizer } from '../auth/authorizer.js';
import type { Resolver } from '../execution/plan.js';
import { type Field, objectFields } from '../schema/fields.js';
import type { Settings } from '../settings.js';
import type { Plugins } from './plugins/plugins.js';

/** The resolvers that `tracing` puts in a span, or that a plugin watches. */
export function tracedResolvers(
  schema: GraphQLSchema,
  authorizer: Authorizer,
  { tracing, rootValue }: Pick<Settings, 'tracing' | 'rootValue'>,
  plugins: Plugins | undefined,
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
  if (plugins?.wrapsResolvers) {
    for (const { field } of objectFields(schema)) {
      const resolve = traced.get(field) ?? authorizer.resolverOf(field) ?? defaultFieldResolver;
      traced.set(field, plugins.wrapResolver(resolve));
    }
  }
  return traced;
}

import { defaultFieldResolver, type GraphQLFieldResolver, type GraphQLSchema, isObjectType } from 'graphql';
import { andThen } from '../support/maybe-promise.js';
import { withoutOurEnum } from './apply-policy.js';
import type { Field } from './fields.js';

type Resolver = GraphQLFieldResolver<unknown, unknown>;

/** Any client may ask for the SDL, so each schema's is rewritten once. */
const rewritten = new WeakMap<GraphQLSchema, { from: string; to: string }>();

/** Whether the field is `_Service.sdl`, from which a gateway composes its supergraph. */
export function isSubgraphSdl(schema: GraphQLSchema, field: Field): boolean {
  const service = schema.getType('_Service');
  return isObjectType(service) && service.getFields().sdl === field;
}

export function subgraphSdlResolver(
  schema: GraphQLSchema,
  resolve: Resolver = defaultFieldResolver,
): Resolver {
  function rewrite(sdl: unknown): unknown {
    if (typeof sdl !== 'string') return sdl;
    let known = rewritten.get(schema);
    if (known?.from !== sdl) {
      known = { from: sdl, to: withoutOurEnum(sdl) };
      rewritten.set(schema, known);
    }
    return known.to;
  }
  return (...args) => andThen(resolve(...args), rewrite);
}

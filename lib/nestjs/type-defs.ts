import { type GqlModuleOptions, GraphQLTypesLoader } from '@nestjs/graphql';
import { print } from 'graphql';
import { withDeclarations } from '../schema/type-defs.js';

const OUR_DIRECTIVES = /@[\s,]*(authorize|allowAnonymous|cost|listSize|shared|perViewer)\b/;

/**
 * The SDL of an app that uses our directives, with their declarations. Nest would merge its files without those, and
 * so pool the roles of two `@authorize` on one field, of which a user must pass both.
 */
export async function declaredTypeDefs({
  typePaths,
  typeDefs = [],
}: GqlModuleOptions): Promise<GqlModuleOptions> {
  const files = typePaths?.length ? await new GraphQLTypesLoader().getTypesFromPaths(typePaths) : [];
  const sources = [files, typeDefs].flat();
  if (!sources.some((sdl) => OUR_DIRECTIVES.test(sdl))) return {};
  return { typePaths: [], typeDefs: [print(withDeclarations(sources))] };
}

import { type GqlModuleOptions, GraphQLTypesLoader } from '@nestjs/graphql';
import { type DefinitionNode, type DocumentNode, Kind, parse, print } from 'graphql';
import { withDeclarations } from '../schema/type-defs.js';

const OUR_DIRECTIVES = /@[\s,]*(authorize|allowAnonymous|cost|listSize|shared|perViewer)\b/;

/**
 * The SDL of an app that uses our directives, with their declarations. Nest would merge its files without those, and
 * so pool the roles of two `@authorize` on one field, of which a user must pass both.
 */
export async function declaredTypeDefs(
  { typePaths, typeDefs = [] }: GqlModuleOptions,
  declare: (sources: string[]) => DocumentNode,
): Promise<GqlModuleOptions> {
  const files = typePaths?.length ? await new GraphQLTypesLoader().getTypesFromPaths(typePaths) : [];
  const sources = [files, typeDefs].flat();
  if (!sources.some(usesOurDirectives)) return {};
  return { typePaths: [], typeDefs: [print(declare(sources))] };
}

export function usesOurDirectives(sdl: string): boolean {
  return OUR_DIRECTIVES.test(sdl);
}

/** As `withDeclarations`, but leaves `@cost` and `@listSize` as they are, since federation has its own of those names. */
export function withSubgraphDeclarations(sources: string[]): DocumentNode {
  const declared = withDeclarations(sources);
  const given = sources.flatMap((sdl) => parse(sdl).definitions);
  const definitions = [
    ...declared.definitions.filter((node) => !declaresCost(node)),
    ...given.filter(declaresCost),
  ];
  return { ...declared, definitions };
}

function declaresCost(node: DefinitionNode): boolean {
  return node.kind === Kind.DIRECTIVE_DEFINITION && ['cost', 'listSize'].includes(node.name.value);
}

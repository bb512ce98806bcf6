import { buildSchema, GraphQLSchema, isSpecifiedDirective } from 'graphql';

export const LIVE_DIRECTIVE = `
"Sends the result, and again whenever it differs."
directive @live("Live unless this is false." if: Boolean! = true) on QUERY`;

/** A schema of the same types that has the directives of `declarations`. Its own declaration of one stays. */
export function withDirectives(schema: GraphQLSchema, declarations: string): GraphQLSchema {
  const lacking = buildSchema(declarations)
    .getDirectives()
    .filter((directive) => !isSpecifiedDirective(directive) && !schema.getDirective(directive.name));
  if (lacking.length === 0) return schema;
  const config = schema.toConfig();
  return new GraphQLSchema({ ...config, directives: [...config.directives, ...lacking] });
}

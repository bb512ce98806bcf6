import { buildSchema, type DirectiveNode, GraphQLSchema, type SelectionNode } from 'graphql';

const DECLARATIONS = `
"Lets the fragment's fields come after the rest of the result."
directive @defer(
  "Deferred unless this is false."
  if: Boolean! = true
  "Comes back with the fragment. No two in a document may be equal."
  label: String
) on FRAGMENT_SPREAD | INLINE_FRAGMENT

"Lets the list's items come one by one, after the rest of the result."
directive @stream(
  "Streamed unless this is false."
  if: Boolean! = true
  "Comes back with the items. No two in a document may be equal."
  label: String
  "How many items come with the list itself."
  initialCount: Int! = 0
) on FIELD`;

/** A schema of the same types that has `@defer` and `@stream`. Its own declaration of either stays. */
export function withIncrementalDirectives(schema: GraphQLSchema): GraphQLSchema {
  const lacking = ['defer', 'stream'].filter((name) => !schema.getDirective(name));
  if (lacking.length === 0) return schema;
  const declared = buildSchema(DECLARATIONS);
  const config = schema.toConfig();
  const directives = [...config.directives, ...lacking.map((name) => declared.getDirective(name)!)];
  return new GraphQLSchema({ ...config, directives });
}

/** The `@stream` of a field, or the `@defer` of a fragment. */
export function incrementalDirectiveOf({ kind, directives }: SelectionNode): DirectiveNode | undefined {
  return directives?.find(({ name }) => name.value === (kind === 'Field' ? 'stream' : 'defer'));
}

import type { DirectiveNode, SelectionNode } from 'graphql';

export const INCREMENTAL_DIRECTIVES = `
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

/** The `@stream` of a field, or the `@defer` of a fragment. */
export function incrementalDirectiveOf({ kind, directives }: SelectionNode): DirectiveNode | undefined {
  return directives?.find(({ name }) => name.value === (kind === 'Field' ? 'stream' : 'defer'));
}

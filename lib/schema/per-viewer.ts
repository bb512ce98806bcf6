import type { GraphQLSchema } from 'graphql';
import { usesOf } from './directives.js';
import { type Field, objectFields } from './fields.js';

/** The fields with `@perViewer`, on themselves or on the same field of one of their type's interfaces. */
export function perViewerFields(schema: GraphQLSchema): ReadonlySet<Field> {
  const fields = new Set<Field>();
  for (const { field, inherited } of objectFields(schema)) {
    if ([field, ...inherited].some((declared) => usesOf(declared, 'perViewer').length > 0)) fields.add(field);
  }
  return fields;
}

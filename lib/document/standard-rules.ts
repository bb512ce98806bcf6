import * as graphql from 'graphql';

/** Two of graphql-js's rules have their work done elsewhere. */
const REPLACED: readonly unknown[] = [
  // `FieldMerging` does the same at less cost.
  graphql.OverlappingFieldsCanBeMergedRule,
  // Since 16.16 and 17.2. It refuses documents that are within `maxComplexity`, which counts each spread already.
  Reflect.get(graphql, 'MaxFragmentReuseRule'),
];

export const STANDARD_RULES = graphql.specifiedRules.filter((rule) => !REPLACED.includes(rule));

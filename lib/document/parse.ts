import {
  type DocumentNode,
  type FragmentDefinitionNode,
  GraphQLError,
  type GraphQLSchema,
  Kind,
  parse,
  Source,
  specifiedRules,
  validate,
  type ValidationRule,
} from 'graphql';
import type { Limits } from '../api/options.js';
import type { Fragments } from '../execution/collect-fields.js';
import { checkDocument, checkText, limitError } from './limits.js';
import { RequestErrors } from './request-errors.js';

export interface ValidDocument {
  readonly ast: DocumentNode;
  readonly fragments: Fragments;
  readonly tokens: number;
}

/** graphql-js scans the text for every error it makes. Past this length, only whole definitions lead to it. */
const MAX_SCANNED_TEXT = 4096;

export class DocumentReader {
  readonly #rules: readonly ValidationRule[];

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly limits: Limits,
    extraRules: readonly ValidationRule[] = [],
  ) {
    this.#rules = [...specifiedRules, ...extraRules];
  }

  /** Parses, measures and validates. Throws only for a fault of the server's, such as a rule that throws. */
  read(text: string): ValidDocument | RequestErrors {
    try {
      checkText(text, this.limits);
      const source = new Source(text);
      const ast = parse(source, { maxTokens: this.limits.maxTokens });
      const fragments = Object.create(null) as Record<string, FragmentDefinitionNode>;
      for (const node of ast.definitions)
        if (node.kind === Kind.FRAGMENT_DEFINITION) fragments[node.name.value] = node;
      const tokens = checkDocument(ast, fragments, this.limits);

      if (text.length > MAX_SCANNED_TEXT) source.body = '';
      const errors = validate(this.schema, ast, this.#rules);
      if (errors.length > 0) return RequestErrors.of('GRAPHQL_VALIDATION_FAILED', errors);
      if (source.body !== text) {
        const whole = { source: new Source(text) };
        for (const node of [ast, ...ast.definitions]) Object.assign(node.loc!, whole);
      }
      return { ast, fragments, tokens };
    } catch (thrown) {
      const error = this.#explain(thrown);
      if (error instanceof GraphQLError) return RequestErrors.of('GRAPHQL_PARSE_FAILED', [error]);
      throw error;
    }
  }

  #explain(error: unknown): unknown {
    if (error instanceof RangeError && error.message.includes('call stack')) {
      return limitError(
        this.limits,
        'maxDepth',
        'The document is nested deeper than limits.maxInputDepth or',
      );
    }
    if (
      error instanceof GraphQLError &&
      /^Syntax Error: Document contains more tha[nt] /.test(error.message)
    ) {
      return limitError(this.limits, 'maxTokens', 'The document has more tokens than');
    }
    return error;
  }
}

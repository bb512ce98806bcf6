import {
  type DocumentNode,
  type FragmentDefinitionNode,
  GraphQLError,
  type GraphQLSchema,
  Kind,
  parse,
  validate,
  type ValidationRule,
} from 'graphql';
import type { Limits } from '../api/limits.js';
import type { Fragments } from '../execution/collect-fields.js';
import { isCostlyToScan, scanCost, withoutText } from '../execution/source-text.js';
import type { ErrorCode } from '../support/error-codes.js';
import { FieldMerging } from './field-merging.js';
import { IncrementalRules } from './incremental-rules.js';
import { checkText, limitError, Meter, noLongEnumValues } from './limits.js';
import { forLongText } from './long-text.js';
import { namingTheOption } from './optional-directives.js';
import { isPlainlyValid } from './quick-validation.js';
import { RequestErrors } from './request-errors.js';
import { asOneRule } from './run-rules.js';
import { STANDARD_RULES } from './standard-rules.js';

export interface ValidDocument {
  readonly ast: DocumentNode;
  readonly fragments: Fragments;
}

/** Each error may search the schema for suggestions, and print a value that is nearly all of a long text. */
const MAX_ERRORS = 20;
const LONG_TEXT = 256 * 1024;
/** An error of a custom scalar or of the application's rules scans the text, which is slow for very many lines. */
const SLOW_SCAN = 1024 * 1024;

export class DocumentReader {
  readonly #rules: readonly ValidationRule[];
  readonly #rulesForLongText: readonly ValidationRule[];

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly limits: Limits,
    private readonly extraRules: readonly ValidationRule[] = [],
    private readonly incremental = false,
  ) {
    const ownRules = [noLongEnumValues, asOneRule(STANDARD_RULES)];
    this.#rules = [...ownRules, ...extraRules];
    this.#rulesForLongText = [...ownRules.map(forLongText), ...extraRules];
  }

  /** Parses, measures and validates. Throws only for a fault of the server's, such as a rule that throws. */
  read(text: string): ValidDocument | RequestErrors {
    let code: ErrorCode = 'GRAPHQL_PARSE_FAILED';
    try {
      checkText(text, this.limits);
      const ast = parse(text, { maxTokens: this.limits.maxTokens });
      code = 'GRAPHQL_VALIDATION_FAILED';
      const fragments = Object.create(null) as Record<string, FragmentDefinitionNode>;
      for (const node of ast.definitions)
        if (node.kind === Kind.FRAGMENT_DEFINITION) fragments[node.name.value] = node;
      const errors = this.#validate({ ast, fragments }, text);
      return errors.length > 0 ? RequestErrors.of(code, errors) : { ast, fragments };
    } catch (thrown) {
      const error = this.#explain(thrown);
      if (error instanceof GraphQLError) return RequestErrors.of(code, [error]);
      throw error;
    }
  }

  #validate({ ast, fragments }: ValidDocument, text: string): readonly GraphQLError[] {
    const maxErrors = text.length > LONG_TEXT || scanCost(ast.loc) > SLOW_SCAN ? 1 : MAX_ERRORS;
    const meter = new Meter(fragments, this.limits);
    meter.checkDocument(ast);
    const rules = this.#rulesFor({ ast, fragments });
    const errors = rules.length > 0 ? validate(this.schema, ast, rules, { maxErrors }) : [];
    if (errors.length > 0) return withoutText(ast, () => errors.map(namingTheOption));
    const incremental = this.incremental && /defer|stream/.test(text);
    withoutText(ast, () => {
      if (incremental) new IncrementalRules(this.schema, fragments).check(ast);
      const merging = new FieldMerging(this.schema, fragments, meter, incremental);
      for (const node of ast.definitions) if (node.kind === Kind.OPERATION_DEFINITION) merging.check(node);
    });
    return errors;
  }

  #rulesFor({ ast, fragments }: ValidDocument): readonly ValidationRule[] {
    if (isPlainlyValid(this.schema, ast, fragments)) return this.extraRules;
    return isCostlyToScan(ast) ? this.#rulesForLongText : this.#rules;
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

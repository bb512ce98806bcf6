import {
  type DirectiveNode,
  type DocumentNode,
  type FieldNode,
  getNullableType,
  type GraphQLCompositeType,
  GraphQLError,
  type GraphQLSchema,
  isListType,
  Kind,
  type OperationDefinitionNode,
  OperationTypeNode,
  type SelectionNode,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';
import type { Fragments } from '../execution/collect-fields.js';
import { definitionOf } from '../schema/fields.js';
import { incrementalDirectiveOf } from '../schema/incremental.js';
import { codedError } from '../support/error-codes.js';
import { narrow, typeInside } from './survey.js';

/** Each `@defer` is kept track of for every object that it applies to, and may resolve its fields once more. */
const MAX_DEFERRED_FRAGMENTS = 100;

/** The uses of `@defer` and `@stream` in a selection set. */
interface Uses {
  /** The uses in a fragment count again wherever the fragment is spread. */
  defers: number;
  /** A use that is not inside a field. */
  outermost?: DirectiveNode | undefined;
  /** A use that no condition can turn off. */
  certain?: DirectiveNode | undefined;
}

/** The rules of `@defer` and `@stream`, which graphql 16 lacks. The document must have passed all other rules. */
export class IncrementalRules {
  readonly #labels = new Map<string, DirectiveNode>();
  readonly #ofFragments = new Map<string, Uses>();

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly fragments: Fragments,
  ) {}

  /** Throws a `GraphQLError` for the first fault. */
  check({ definitions }: DocumentNode): void {
    for (const node of definitions) if (node.kind === Kind.OPERATION_DEFINITION) this.#checkOperation(node);
  }

  #checkOperation({ operation, selectionSet }: OperationDefinitionNode): void {
    const root = this.schema.getRootType(operation);
    if (!root) return;
    const { defers, outermost, certain } = this.#ofSet(selectionSet, root);
    if (outermost && operation !== OperationTypeNode.QUERY)
      throw misuse(outermost, `cannot be used on the root of a ${operation}`);
    if (certain && operation === OperationTypeNode.SUBSCRIPTION)
      throw misuse(certain, 'cannot be used in a subscription, unless its "if" is false');
    if (defers <= MAX_DEFERRED_FRAGMENTS) return;
    throw codedError(
      'LIMIT_EXCEEDED',
      `The operation has more than ${MAX_DEFERRED_FRAGMENTS} deferred fragments.`,
    );
  }

  #ofSet({ selections }: SelectionSetNode, parent: GraphQLCompositeType): Uses {
    const uses: Uses = { defers: 0 };
    for (const node of selections) {
      const own = incrementalDirectiveOf(node);
      if (own) this.#checkLabel(own);
      if (own && node.kind === Kind.FIELD) checkStreamed(own, node, parent);
      const inner = this.#inside(node, parent);
      const isField = node.kind === Kind.FIELD;
      uses.defers += inner.defers + (own && !isField ? 1 : 0);
      uses.outermost ??= own ?? (isField ? undefined : inner.outermost);
      if (!mayBeLeftOut(node)) uses.certain ??= own && !mayBe(false, own) ? own : inner.certain;
    }
    return uses;
  }

  #inside(node: SelectionNode, parent: GraphQLCompositeType): Uses {
    if (node.kind === Kind.FIELD)
      return node.selectionSet ? this.#ofSet(node.selectionSet, typeInside(parent, node)) : { defers: 0 };
    if (node.kind === Kind.INLINE_FRAGMENT)
      return this.#ofSet(node.selectionSet, narrow(this.schema, parent, node));
    const name = node.name.value;
    if (!this.#ofFragments.has(name)) {
      const fragment = this.fragments[name];
      this.#ofFragments.set(name, this.#ofSet(fragment.selectionSet, narrow(this.schema, parent, fragment)));
    }
    return this.#ofFragments.get(name)!;
  }

  #checkLabel(directive: DirectiveNode): void {
    const label = argumentOf(directive, 'label');
    if (!label || label.kind === Kind.NULL) return;
    if (label.kind !== Kind.STRING)
      throw misuse(directive, 'needs a "label" that is written out as a string');
    const other = this.#labels.get(label.value);
    if (other) throw misuse(directive, 'has a "label" that the document uses twice', other);
    this.#labels.set(label.value, directive);
  }
}

function checkStreamed(directive: DirectiveNode, node: FieldNode, parent: GraphQLCompositeType): void {
  if (!isListType(getNullableType(definitionOf(parent, node).type)))
    throw misuse(directive, `cannot be used on "${parent.name}.${node.name.value}", which is no list`);
}

function mayBeLeftOut({ directives = [] }: SelectionNode): boolean {
  return directives.some(
    (node) =>
      (node.name.value === 'skip' && mayBe(true, node)) ||
      (node.name.value === 'include' && mayBe(false, node)),
  );
}

function mayBe(value: boolean, directive: DirectiveNode): boolean {
  const condition = argumentOf(directive, 'if');
  return condition?.kind === Kind.VARIABLE || (condition?.kind === Kind.BOOLEAN && condition.value === value);
}

function argumentOf(directive: DirectiveNode, name: string): ValueNode | undefined {
  return directive.arguments?.find((argument) => argument.name.value === name)?.value;
}

function misuse(directive: DirectiveNode, problem: string, ...others: DirectiveNode[]): GraphQLError {
  return new GraphQLError(`Directive "@${directive.name.value}" ${problem}.`, {
    nodes: [...others, directive],
  });
}

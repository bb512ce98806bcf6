import {
  type DirectiveNode,
  type FieldNode,
  getArgumentValues,
  GraphQLError,
  type GraphQLObjectType,
  type GraphQLSchema,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';
import { incrementalDirectiveOf } from '../../schema/incremental.js';
import { applies, type Fragments, isIncluded } from '../collect-fields.js';
import type { Variables } from '../graphql-version.js';
import { withoutText } from '../source-text.js';

/** What a plan does with a field that several parts select: resolve it in each, or once. Subscriptions refuse. */
export type Deferral = 'repeat' | 'share' | 'refuse';

/** One `@defer`, at one place in a plan. */
export interface DeferUsage {
  readonly label: string | undefined;
  readonly directive: DirectiveNode;
  readonly parent: DeferUsage | undefined;
}

/** Where a field stands among the deferred fragments. */
export interface Origin {
  /** The innermost `@defer` around each of the field's nodes. */
  readonly usages: readonly (DeferUsage | undefined)[];
  /** The fragments that the field is sent with. */
  readonly owners: readonly DeferUsage[];
}

/** The fields of one object that are sent with the same fragments. */
export interface FieldGroup {
  readonly owners: readonly DeferUsage[];
  readonly nodes: Map<string, FieldNode[]>;
  readonly origins: Map<string, Origin>;
}

interface Source {
  readonly schema: GraphQLSchema;
  readonly fragments: Fragments;
  readonly variables: Variables;
  readonly deferral: Deferral;
}

interface Selected {
  readonly node: FieldNode;
  readonly usage: DeferUsage | undefined;
}

/** The arguments of a selection's `@defer` or `@stream`, or undefined if the directive is absent or off. */
export function activeArguments(
  { schema, variables, deferral }: Omit<Source, 'fragments'>,
  node: SelectionNode,
): { label?: string | null; initialCount?: number | null } | undefined {
  const directive = incrementalDirectiveOf(node);
  if (!directive) return undefined;
  const name = directive.name.value;
  const args = withoutText(directive, () =>
    getArgumentValues(schema.getDirective(name)!, directive, variables.native),
  );
  if (args.if === false) return undefined;
  if (deferral !== 'refuse') return args;
  throw new GraphQLError(`Directive "@${name}" cannot be used in a subscription, unless its "if" is false.`);
}

/**
 * CollectFields for a plan with `@defer`. The first group is written with the object, and the others later.
 * `usages` are the fragments that begin on this object.
 */
export function splitFields(
  source: Source,
  type: GraphQLObjectType,
  sets: readonly SelectionSetNode[],
  origin: Origin | undefined,
): { groups: FieldGroup[]; usages: DeferUsage[] } {
  const { fields, usages } = collect(source, type, sets, origin);
  const groups = new Map<string, FieldGroup>();
  const numbers = new Map<DeferUsage, number>();

  function groupOf(owners: readonly DeferUsage[]): FieldGroup {
    for (const usage of owners) if (!numbers.has(usage)) numbers.set(usage, numbers.size);
    const id = owners
      .map((usage) => numbers.get(usage))
      .sort()
      .join();
    if (!groups.has(id)) groups.set(id, { owners, nodes: new Map(), origins: new Map() });
    return groups.get(id)!;
  }

  groupOf(origin?.owners ?? []);
  for (const [key, all] of fields) {
    for (const selected of source.deferral === 'repeat' ? byUsage(all) : [all]) {
      const around = selected.map(({ usage }) => usage);
      const { owners, nodes, origins } = groupOf(ownersOf(around));
      nodes.set(
        key,
        selected.map(({ node }) => node),
      );
      origins.set(key, { usages: around, owners });
    }
  }
  return { groups: [...groups.values()], usages };
}

function collect(
  source: Source,
  type: GraphQLObjectType,
  sets: readonly SelectionSetNode[],
  origin: Origin | undefined,
): { fields: Map<string, Selected[]>; usages: DeferUsage[] } {
  const fields = new Map<string, Selected[]>();
  const usages: DeferUsage[] = [];
  const spread = new Map<string, Set<DirectiveNode | undefined>>();

  /** A fragment is collected once for each `@defer`, and never again after a spread that is not deferred. */
  function isFirstSpread(name: string, usage: DeferUsage | undefined): boolean {
    const under = spread.get(name) ?? new Set();
    if (under.has(undefined) || under.has(usage?.directive)) return false;
    spread.set(name, under.add(usage?.directive));
    return true;
  }

  function visit({ selections }: SelectionSetNode, outer: DeferUsage | undefined): void {
    for (const node of selections) {
      if (!isIncluded(node, source.variables)) continue;
      if (node.kind === Kind.FIELD) {
        const key = (node.alias ?? node.name).value;
        const selected = { node, usage: outer };
        if (!fields.get(key)?.push(selected)) fields.set(key, [selected]);
        continue;
      }
      const fragment = node.kind === Kind.FRAGMENT_SPREAD ? source.fragments[node.name.value] : node;
      if (!applies(source.schema, fragment.typeCondition, type)) continue;
      const args = activeArguments(source, node);
      const own = args && {
        label: args.label ?? undefined,
        directive: incrementalDirectiveOf(node)!,
        parent: outer,
      };
      if (node.kind === Kind.FRAGMENT_SPREAD && !isFirstSpread(node.name.value, own ?? outer)) continue;
      if (own) usages.push(own);
      visit(fragment.selectionSet, own ?? outer);
    }
  }

  sets.forEach((set, index) => visit(set, origin?.usages[index]));
  return { fields, usages };
}

function byUsage(all: readonly Selected[]): Iterable<Selected[]> {
  const lists = new Map<DeferUsage | undefined, Selected[]>();
  for (const selected of all)
    if (!lists.get(selected.usage)?.push(selected)) lists.set(selected.usage, [selected]);
  return lists.values();
}

/** The outermost fragments that select a field. There are none if the field is also selected without `@defer`. */
function ownersOf(around: readonly (DeferUsage | undefined)[]): DeferUsage[] {
  if (around.includes(undefined)) return [];
  const usages = new Set(around as DeferUsage[]);
  const liesInAnother = ({ parent }: DeferUsage): boolean =>
    !!parent && (usages.has(parent) || liesInAnother(parent));
  return [...usages].filter((usage) => !liesInAnother(usage));
}

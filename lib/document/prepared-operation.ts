import {
  type DirectiveNode,
  type DocumentNode,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
  type OperationTypeNode,
} from 'graphql';
import type { IncrementalFormat } from '../../protocol/incremental.js';
import type { Authorizer } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import type { Fragments } from '../execution/collect-fields.js';
import type { Variables } from '../execution/graphql-version.js';
import { Plan, type PlanSource, type Resolver } from '../execution/plan.js';
import { QuickVariables } from '../execution/quick-variables.js';
import type { Costs } from '../schema/costs.js';
import type { Field } from '../schema/fields.js';
import { isSubgraphSdl, subgraphSdlResolver } from '../schema/subgraph.js';
import { Complexity } from './complexity.js';
import { checkIntrospectionSize } from './introspection-size.js';
import { type Survey, survey } from './survey.js';

/** A schema with what its directives say. */
export interface ServedSchema {
  readonly schema: GraphQLSchema;
  readonly authorizer: Authorizer;
  readonly costs: Costs;
  /** The `incremental` option. */
  readonly incremental?: boolean | undefined;
  readonly perViewerFields?: ReadonlySet<Field>;
  /** The `live` option is on. */
  readonly live?: boolean;
  /** The resolvers that run in a span, each with its authorization inside the span. */
  readonly tracedResolvers?: ReadonlyMap<Field, Resolver>;
  /** A plugin gets each result of a live query as an object, so none may have open `@perViewer` fields. */
  readonly pluginsSeeResults?: boolean;
}

export interface DocumentOwner {
  readonly text: string;
  readonly fragments: Fragments;
  /** About what the document and its plans take on the heap. */
  readonly bytes: number;
  grew(bytes: number): void;
  operation(name: string | undefined): PreparedOperation;
  /** The syntax tree for plugins. Every request gets the same one. */
  frozenTree(): DocumentNode;
  /** The document that a plugin has made of this one; this one if they are equal. Throws unless it can be executed. */
  rewrittenAs(tree: DocumentNode): DocumentOwner;
}

/** Each mix of conditions has its own plan. Further mixes get a plan that is used once and never compiled. */
const MAX_PLANS = 64;

/** All that is known of an operation from its document alone. Nothing of one request or one user is kept here. */
export class PreparedOperation implements PlanSource {
  readonly schema: GraphQLSchema;
  readonly fragments: Fragments;
  readonly kind: OperationTypeNode;
  readonly survey: Survey;
  readonly incremental: boolean;
  /** Whether `@defer` or `@stream` may give the operation more than one payload. */
  readonly mayBeIncremental: boolean;
  readonly refusesDeferral: boolean;
  /** The rules that are checked before anything runs. */
  readonly validationRules: readonly Rule[];
  readonly perViewerFields: ReadonlySet<Field> | undefined;
  /** It is a query or a mutation, on a server whose plugins wrap those. */
  readonly runsInPlugins: boolean;
  readonly quickVariables: QuickVariables;
  readonly #plans = new Map<string, Plan>();
  readonly #live: DirectiveNode | undefined;
  #complexity: Complexity | undefined;
  #introspectionFits = false;

  constructor(
    private readonly served: ServedSchema,
    readonly document: DocumentOwner,
    readonly operation: OperationDefinitionNode,
  ) {
    this.schema = served.schema;
    this.fragments = document.fragments;
    this.incremental = served.incremental ?? false;
    this.kind = operation.operation;
    this.#live =
      served.live && this.kind === 'query'
        ? operation.directives?.find(({ name }) => name.value === 'live')
        : undefined;
    this.runsInPlugins = served.pluginsSeeResults === true && this.kind !== 'subscription';
    this.perViewerFields = this.runsInPlugins ? undefined : served.perViewerFields;
    this.quickVariables = new QuickVariables(served.schema, operation);
    this.survey = survey(this, served.authorizer);
    const usesDirectives = this.incremental && this.survey.incremental;
    this.refusesDeferral = usesDirectives && this.kind === 'subscription';
    this.mayBeIncremental = usesDirectives && !this.refusesDeferral;
    this.validationRules = this.survey.rules.filter((rule) => rule.apply === 'VALIDATION');
  }

  /** Throws if an introspection result would be too large, which complexity cannot measure. */
  complexity(variables: Variables): number {
    if (this.survey.introspection && !this.#introspectionFits) {
      checkIntrospectionSize(this, variables);
      this.#introspectionFits = !this.operation.variableDefinitions?.length;
    }
    return (this.#complexity ??= new Complexity(this, this.served.costs)).of(variables);
  }

  /** `offered` is the format that the client takes later payloads in. A plan with no later payloads gets no format. */
  planFor(variables: Variables, offered?: IncrementalFormat): Plan {
    const format = offered && this.mayBeIncremental ? offered : undefined;
    return this.#plan(format?.version ?? '', variables, format);
  }

  /** The plan for the executions of a live query or field. */
  livePlanFor(variables: Variables): Plan {
    const plan = this.#plan('live', variables, undefined);
    plan.isLive = true;
    return plan;
  }

  /** Whether the operation has `@live`, and its `if` is true. */
  isLive({ values }: Variables): boolean {
    if (this.#live === undefined) return false;
    const condition = this.#live.arguments?.find(({ name }) => name.value === 'if')?.value;
    if (condition?.kind !== Kind.VARIABLE) return condition?.kind !== Kind.BOOLEAN || condition.value;
    const value = values[condition.name.value];
    return value === undefined || value === true;
  }

  resolverOf(field: Field): Resolver | undefined {
    const resolve = this.served.tracedResolvers?.get(field) ?? this.served.authorizer.resolverOf(field);
    return isSubgraphSdl(this.schema, field) ? subgraphSdlResolver(this.schema, resolve) : resolve;
  }

  grew(bytes: number): void {
    this.document.grew(bytes);
  }

  #plan(variant: string, { values }: Variables, format: IncrementalFormat | undefined): Plan {
    let key = variant;
    for (const name of this.survey.conditions)
      key += values[name] === true ? 't' : values[name] === false ? 'f' : '-';
    const known = this.#plans.get(key);
    if (known !== undefined) return known;
    if (this.#plans.size >= MAX_PLANS)
      return new Plan(
        { ...this, resolverOf: (field) => this.resolverOf(field), grew() {} },
        Infinity,
        format,
      );
    const plan = new Plan(this, undefined, format);
    this.#plans.set(key, plan);
    return plan;
  }
}

import { defaultFieldResolver, type GraphQLResolveInfo, OperationTypeNode, type ResponsePath } from 'graphql';
import { type Authorizer, denial } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { argumentValues, quickArguments } from '../execution/arguments.js';
import { resolveInfo } from '../execution/execution.js';
import { locate } from '../execution/field-error.js';
import type { Variables } from '../execution/graphql-version.js';
import type { FieldPlan } from '../execution/plan.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import { codedError } from '../support/error-codes.js';
import { andThen, attempt, inOrder, type MaybePromise } from '../support/maybe-promise.js';

/** What a resolver or a policy is called with, besides the parent and the context. */
export interface FieldCall {
  readonly args: object;
  readonly info: GraphQLResolveInfo;
}

/** The one root field of a subscription, or those of a live query, for what is done with them outside an execution. */
export class RootFields {
  readonly fields: readonly FieldPlan[];
  readonly isQuery: boolean;

  constructor(
    private readonly request: Request,
    private readonly authorizer: Authorizer,
    readonly rootValue: unknown,
  ) {
    this.fields = request.plan.root(request.variables).fields;
    this.isQuery = request.prepared.kind === OperationTypeNode.QUERY;
    // `@skip` and `@include` can make of a valid document one with no field, or with a second that was never checked.
    if (!this.isQuery && this.fields.length !== 1)
      throw codedError('GRAPHQL_VALIDATION_FAILED', 'A subscription must select exactly one field.');
  }

  /** The fields with a policy that a group asks for each member and result. A `@perViewer` field's is asked in its hole. */
  get fieldsWithPolicy(): FieldPlan[] {
    const { perViewerFields } = this.request.prepared;
    return this.fields.filter(
      (field) =>
        !perViewerFields?.has(field.definition) &&
        this.#rulesOf(field, 'BEFORE_RESOLVER').some((rule) => rule.policy),
    );
  }

  /** The parent of the root fields in an execution for this event. */
  parentFor(event: unknown): unknown {
    return this.isQuery ? this.rootValue : event;
  }

  /** Throws or rejects unless the operation may start. A live query's other rules give errors in its results. */
  checkAdmission(scope: Scope): MaybePromise<void> {
    return inOrder(this.fields, (field) => {
      const rules = this.#rulesOf(field, 'ADMISSION');
      if (!this.isQuery) rules.push(...this.#rulesOf(field, 'BEFORE_RESOLVER'));
      if (rules.length === 0) return;
      const check = (): MaybePromise<void> => {
        const call = this.callOf(field, scope, this.request.variables, this.rootValue);
        return andThen(this.#allows(rules, scope, this.rootValue, call), (isAllowed) => {
          if (!isAllowed) throw denial(scope.user);
        });
      };
      return attempt(check, (error) => {
        throw locate(error, field.nodes, pathOf(field));
      });
    });
  }

  /** Asks the rules that hold for each result. The scope's context must be ready, here and in `subscribe`. */
  allowsResult(field: FieldPlan, scope: Scope, parent: unknown, call: FieldCall): MaybePromise<boolean> {
    return this.#allows(this.#rulesOf(field, 'BEFORE_RESOLVER'), scope, parent, call);
  }

  /** Calls a subscription's `subscribe` resolver. */
  subscribe(scope: Scope): unknown {
    const [field] = this.fields;
    const { args, info } = this.callOf(field, scope, this.request.variables, this.rootValue);
    return (field.definition.subscribe ?? defaultFieldResolver)(this.rootValue, args, scope.context(), info);
  }

  /** Makes an error that ends a subscription its root field's error. */
  locate(error: unknown): unknown {
    const [field] = this.fields;
    return this.isQuery ? error : locate(error, field.nodes, pathOf(field));
  }

  callOf(field: FieldPlan, { cancellation }: Scope, variables: Variables, rootValue: unknown): FieldCall {
    return {
      args: quickArguments(field, variables) ?? argumentValues(field.definition, field.nodes[0], variables),
      info: resolveInfo(
        { plan: this.request.plan, variables, rootValue, cancellation },
        field,
        pathOf(field),
      ),
    };
  }

  #allows(rules: readonly Rule[], scope: Scope, parent: unknown, call: FieldCall): MaybePromise<boolean> {
    return this.authorizer.allows(rules, scope.user, { parent, context: scope.context(), ...call });
  }

  #rulesOf({ definition }: FieldPlan, apply: Rule['apply']): Rule[] {
    return this.authorizer.rulesOf(definition).filter((rule) => rule.apply === apply);
  }
}

function pathOf({ key, parentType }: FieldPlan): ResponsePath {
  return { prev: undefined, key, typename: parentType.name };
}

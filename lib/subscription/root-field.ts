import { defaultFieldResolver, type GraphQLResolveInfo, type ResponsePath } from 'graphql';
import type { Authorizer } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { argumentValues, quickArguments } from '../execution/arguments.js';
import { resolveInfo } from '../execution/execution.js';
import { type FieldError, locate } from '../execution/field-error.js';
import type { Variables } from '../execution/graphql-version.js';
import type { FieldPlan } from '../execution/plan.js';
import { codedError } from '../support/error-codes.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';

interface Call {
  readonly args: object;
  readonly info: GraphQLResolveInfo;
}

/** The one field of a subscription, for what is done with it outside an execution. */
export class RootField {
  readonly field: FieldPlan;

  constructor(
    private readonly request: Request,
    private readonly authorizer: Authorizer,
  ) {
    const { fields } = request.plan.root(request.variables);
    // `@skip` and `@include` can make of a valid document one with no field, or with a second that was never checked.
    if (fields.length !== 1)
      throw codedError('GRAPHQL_VALIDATION_FAILED', 'A subscription must select exactly one field.');
    this.field = fields[0];
  }

  get hasPolicy(): boolean {
    return this.#rules().some((rule) => rule.policy);
  }

  /** Whether the subscription may open. */
  admits(scope: Scope, rootValue: unknown): MaybePromise<boolean> {
    if (this.#rules().length === 0) return true;
    return this.allows(scope, rootValue, this.call(scope, this.request.variables, rootValue));
  }

  /** The scope's context is ready by now, here and in `subscribe`. */
  allows(scope: Scope, parent: unknown, call: Call): MaybePromise<boolean> {
    return this.authorizer.allows(this.#rules(), scope.user, { parent, context: scope.context(), ...call });
  }

  #rules(): Rule[] {
    return this.authorizer.rulesOf(this.field.definition).filter((rule) => rule.apply === 'BEFORE_RESOLVER');
  }

  subscribe(scope: Scope, rootValue: unknown): unknown {
    const { args, info } = this.call(scope, this.request.variables, rootValue);
    return (this.field.definition.subscribe ?? defaultFieldResolver)(rootValue, args, scope.context(), info);
  }

  locate(error: unknown): FieldError {
    return locate(error, this.field.nodes, this.#path());
  }

  call({ cancellation }: Scope, variables: Variables, rootValue: unknown): Call {
    const { field } = this;
    return {
      args: quickArguments(field, variables) ?? argumentValues(field.definition, field.nodes[0], variables),
      info: resolveInfo({ plan: this.request.plan, variables, rootValue, cancellation }, field, this.#path()),
    };
  }

  #path(): ResponsePath {
    return { prev: undefined, key: this.field.key, typename: this.field.parentType.name };
  }
}

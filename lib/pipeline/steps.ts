import { GraphQLError, OperationTypeNode } from 'graphql';
import { denial, endpointDenial } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { RequestErrors } from '../document/request-errors.js';
import { codedError } from '../support/error-codes.js';
import { andThen, ignore, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { Request } from './request.js';
import { runPlan } from './run-plan.js';
import { Scope } from './scope.js';
import { openSubscription } from './subscription/open.js';
import { checkInput, variablesOf } from './variables.js';

/** Passes a request on by returning, or fails its operation by throwing. */
export type Step = (request: Request) => MaybePromise<void>;

/** Who is asking, and whether they may be here at all. */
export const ENTRY_STEPS: readonly Step[] = [checkInput, intercept, checkUser];

/** The road of every operation on every transport, once it is decoded and its token checked. */
export const OPERATION_STEPS: readonly Step[] = [
  ...ENTRY_STEPS,
  findText,
  prepare,
  readVariables,
  checkComplexity,
  authorize,
  makeContext,
  execute,
];

function intercept(request: Request): MaybePromise<void> {
  return request.operation.intercept(request);
}

function checkUser(request: Request): MaybePromise<void> {
  const { operation } = request;
  request.sealed = true;
  if (!operation.mayDeliver()) return;
  if (operation.caller.vetted && !request.hasOwnUser) return;
  return enforce(request, operation.pipeline.settings.endpointRules, endpointDenial);
}

function findText(request: Request): MaybePromise<void> {
  const { pipeline, params } = request.operation;
  const text = pipeline.persisted.textFor(params);
  if (typeof text !== 'string') return text.then((found) => void (request.text = found));
  request.text = text;
}

function prepare(request: Request): void {
  const { operation } = request;
  const { pipeline, params } = operation;
  try {
    const document = pipeline.documents.get(request.text);
    if (document instanceof RequestErrors) throw document;
    pipeline.persisted.learn(params);
    // Thousands of subscriptions then hold one copy of the text between them.
    if (params.query === request.text) params.query = document.text;
    request.text = document.text;
    request.prepared = operation.prepared = document.operation(params.operationName);
  } catch (error) {
    throw error instanceof RequestErrors && !request.allowsIntrospection ? error.withoutSuggestions() : error;
  }
  const { introspection } = request.prepared.survey;
  if (introspection && !request.allowsIntrospection) {
    const error = new GraphQLError('Introspection is not allowed ("introspection" is off).', {
      nodes: introspection,
    });
    throw RequestErrors.of('GRAPHQL_VALIDATION_FAILED', [error]);
  }
  operation.checkKind(request.prepared.kind);
}

function readVariables(request: Request): void {
  request.variables = variablesOf(request);
  request.plan = request.prepared.planFor(request.variables);
}

function checkComplexity({ prepared, variables, maxComplexity: allowedComplexity }: Request): void {
  if (allowedComplexity === Infinity) return;
  const complexity = prepared.complexity(variables);
  if (complexity <= allowedComplexity) return;
  throw codedError(
    'COMPLEXITY_EXCEEDED',
    `The operation's complexity is ${complexity}, but limits.maxComplexity allows ${allowedComplexity}.`,
    { complexity, allowedComplexity },
  );
}

/** The rules under `VALIDATION`. All others are around the resolvers that they guard. */
function authorize(request: Request): MaybePromise<void> {
  return enforce(request, request.prepared.validationRules, denial);
}

function makeContext(request: Request): MaybePromise<void> {
  const context = scopeOf(request).context();
  if (isThenable(context)) return context.then(ignore);
}

function execute(request: Request): MaybePromise<void> {
  const { operation, prepared } = request;
  if (!operation.mayDeliver()) return;
  if (prepared.kind === OperationTypeNode.SUBSCRIPTION) return openSubscription(request, scopeOf(request));
  if (prepared.kind === OperationTypeNode.MUTATION) return mutate(request);
  return answer(request);
}

function mutate(request: Request): MaybePromise<void> {
  const { operation } = request;
  // Set first, since the mutation's own resolver may evict its user, as a sign-out does.
  let finished = ignore;
  operation.mutating = new Promise<void>((resolve) => (finished = resolve));
  const pending = answer(request);
  if (isThenable(pending)) return Promise.resolve(pending).finally(finished);
  finished();
}

function answer(request: Request): MaybePromise<void> {
  const { operation } = request;
  const result = runPlan(request, scopeOf(request), request.variables, operation.pipeline.settings.rootValue);
  return andThen(result, (payload) => operation.answer(payload));
}

function enforce(request: Request, rules: readonly Rule[], refuse: typeof denial): MaybePromise<void> {
  if (rules.length === 0) return;
  return andThen(request.operation.pipeline.allows(rules, scopeOf(request)), (allowed) => {
    if (!allowed) throw refuse(request.user);
  });
}

function scopeOf(request: Request): Scope {
  const { pipeline, caller, cancellation } = request.operation;
  return (request.scope ??= new Scope(pipeline.settings, caller, request, cancellation));
}

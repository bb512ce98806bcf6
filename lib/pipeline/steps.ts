import { GraphQLError, type GraphQLSchema, OperationTypeNode } from 'graphql';
import type { Limits } from '../api/limits.js';
import type { LiveOperationStats } from '../api/live.js';
import { denial, endpointDenial } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { disconnectedError } from '../auth/tokens.js';
import type { DocumentCache } from '../document/document-cache.js';
import type { PersistedDocuments } from '../document/persisted.js';
import { RequestErrors } from '../document/request-errors.js';
import type { Settings } from '../settings.js';
import type { Deadlines } from '../support/deadlines.js';
import { codedError } from '../support/error-codes.js';
import { andThen, ignore, inOrder, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import { checkAdmission } from './admission.js';
import type { Operation } from './operation.js';
import { executeInPlugins } from './plugins/execution.js';
import type { Plugins } from './plugins/plugins.js';
import type { Request } from './request.js';
import type { Runner } from './runner.js';
import type { Scope } from './scope.js';
import { checkInput, variablesOf } from './variables.js';

export interface SubscriptionOpener {
  /** The last step for a subscription: opens its source, or carries on with the one that it has. */
  open(request: Request, operation: Operation, scope: Scope): MaybePromise<void>;
  /** Undefined on a server without `live`. */
  liveStats(): Record<string, LiveOperationStats> | undefined;
}

export interface StepTools {
  readonly settings: Pick<Settings, 'endpointRules' | 'rootValue' | 'context' | 'aroundExecution' | 'limits'>;
  readonly limits: Limits;
  readonly schema: GraphQLSchema;
  readonly persisted: PersistedDocuments;
  readonly documents: DocumentCache;
  readonly runner: Runner;
  readonly deadlines: Deadlines;
  readonly subscriptions: SubscriptionOpener;
  readonly plugins: Plugins | undefined;
  linger(work: PromiseLike<unknown>, onLate?: () => void): void;
}

/** Passes a request on by returning, or fails its operation by throwing. */
export type Step = (request: Request, operation: Operation, tools: StepTools) => MaybePromise<void>;

/** The steps that settle who is asking, and whether that user may use the endpoint at all. */
export const ENTRY_STEPS: readonly Step[] = [measureInput, intercept, checkUser];

const PREPARING_STEPS: readonly Step[] = [...ENTRY_STEPS, findText, prepare, readVariables];

const EXECUTING_STEPS: readonly Step[] = [authorize, makeContext, execute];

/** The steps of every operation on every transport, once it is decoded and its token checked. */
export const OPERATION_STEPS: readonly Step[] = [...PREPARING_STEPS, ...EXECUTING_STEPS, respond];

/** The steps on a server with `aroundExecution`. */
export const WRAPPED_STEPS: readonly Step[] = [
  ...PREPARING_STEPS,
  insideAroundExecution(EXECUTING_STEPS),
  respond,
];

/** Adds the step for `uploads`, so late that no file is stored for a stranger or for a document that cannot run. */
export function withFiles(steps: readonly Step[]): readonly Step[] {
  return steps.toSpliced(steps.indexOf(readVariables), 0, receiveFiles);
}

/** Adds the step in which a batch's mutation waits for the queries before it. */
export function withBatchOrder(steps: readonly Step[]): readonly Step[] {
  return steps.toSpliced(steps.indexOf(prepare) + 1, 0, waitInBatch);
}

/** Adds the step that waits for plugins to start. */
export function withPlugins(steps: readonly Step[]): readonly Step[] {
  return steps.toSpliced(steps.indexOf(findText), 0, waitForPlugins);
}

/** The steps that take a query of the server's own, in `request.text`, through the plugins to `request.result`. */
export function probeSteps({ aroundExecution }: Pick<Settings, 'aroundExecution'>): readonly Step[] {
  const executing = aroundExecution ? [insideAroundExecution(EXECUTING_STEPS)] : EXECUTING_STEPS;
  return [waitForPlugins, prepare, readVariables, ...executing];
}

/** Fails a request with an error that tells of the schema, unless the application refuses the request itself. */
function failIfAdmitted(error: unknown, ...args: Parameters<Step>): MaybePromise<void> {
  const isSyntaxError =
    error instanceof RequestErrors && error.descriptions[0]?.extensions.code === 'GRAPHQL_PARSE_FAILED';
  if (!args[0].isCurrent) throw error;
  const { plugins, schema } = args[2];
  if (plugins?.hearsOf(error))
    return checkAdmission(...args, (scope) => plugins.failRequest(error, scope, schema));
  if (isSyntaxError) throw error;
  return andThen(checkAdmission(...args), () => {
    throw error;
  });
}

function measureInput({ params }: Request, _: Operation, { limits }: StepTools): void {
  checkInput(params, limits);
}

function intercept(request: Request, operation: Operation): MaybePromise<void> {
  if (!request.sealed) return operation.intercept(request);
}

function checkUser(request: Request, operation: Operation, tools: StepTools): MaybePromise<void> {
  const { user, since } = request;
  request.sealed = true;
  request.since = request.asyncContext = undefined;
  if (user && since?.hasSinceDisconnected(user.id)) operation.evict(disconnectedError());
  if (!operation.mayDeliver()) return;
  if (request.caller.vetted && !request.hasOwnUser) return;
  return enforce(request, operation, tools.runner, tools.settings.endpointRules, endpointDenial);
}

function waitForPlugins(_: Request, __: Operation, { plugins }: StepTools): MaybePromise<void> {
  return plugins?.starting;
}

function findText(request: Request, _: Operation, { persisted }: StepTools): MaybePromise<void> {
  const text = persisted.textFor(request.params);
  if (typeof text !== 'string') return text.then((found) => void (request.text = found));
  request.text = text;
}

function prepare(request: Request, operation: Operation, tools: StepTools): MaybePromise<void> {
  try {
    readDocument(request, operation, tools);
  } catch (error) {
    return failIfAdmitted(error, request, operation, tools);
  }
}

function readDocument(request: Request, operation: Operation, { documents, persisted }: StepTools): void {
  const { params } = request;
  try {
    const document = documents.get(request.text);
    if (document instanceof RequestErrors) throw document;
    persisted.learn(params);
    // Thousands of subscriptions then hold one copy of the text between them.
    if (params.query === request.text) params.query = document.text;
    request.text = document.text;
    request.prepared = operation.prepared = document.operation(params.operationName);
  } catch (error) {
    throw error instanceof RequestErrors && !request.allowsIntrospection ? error.withoutSuggestions() : error;
  }
  operation.trace?.span?.identify(request.prepared.kind, request.prepared.operation.name?.value);
  const { introspection } = request.prepared.survey;
  if (introspection && !request.allowsIntrospection) {
    const error = new GraphQLError('Introspection is not allowed ("introspection" is off).', {
      nodes: introspection,
    });
    throw RequestErrors.of('GRAPHQL_VALIDATION_FAILED', [error]);
  }
  operation.checkKind(request.prepared.kind);
  operation.isSubscription ||= request.prepared.kind === OperationTypeNode.SUBSCRIPTION;
}

function waitInBatch(_: Request, operation: Operation, { deadlines }: StepTools): MaybePromise<void> {
  const turn = operation.whenMayRun();
  // The operations that it waits for have time-outs of their own.
  if (turn) queueMicrotask(() => deadlines.stop(operation));
  return turn;
}

function receiveFiles(request: Request, operation: Operation, tools: StepTools): MaybePromise<void> {
  const { upload } = request.caller;
  if (!upload) return;
  // A step that waits has `executionTimeout` started for it. The time-out begins anew once the client has sent its files.
  queueMicrotask(() => tools.deadlines.stop(operation));
  return upload
    .receiveFiles()
    .catch((error: unknown) => tools.runner.inTime(failIfAdmitted(error, request, operation, tools)));
}

/** Coerces the variables, and with them chooses the plan and checks its complexity. */
function readVariables(request: Request, operation: Operation, tools: StepTools): MaybePromise<void> {
  try {
    request.variables = variablesOf(request, tools.limits);
    if (request.prepared.isLive(request.variables)) makeLive(request, operation);
    // A plugin may guard a result by what is in it, so no part may come after the plugin has returned.
    const mayHaveParts = request.prepared.mayBeIncremental && !tools.plugins?.execute;
    const format = mayHaveParts ? operation.incrementalFormat() : undefined;
    request.plan = request.prepared.planFor(request.variables, format);
    checkComplexity(request);
  } catch (error) {
    return failIfAdmitted(error, request, operation, tools);
  }
}

function makeLive({ prepared }: Request, operation: Operation): void {
  if (prepared.survey.incremental)
    throw codedError('GRAPHQL_VALIDATION_FAILED', 'A query with @live cannot have @defer or @stream.');
  operation.isSubscription = operation.carriesLiveQuery;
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

/** Enforces the rules under `VALIDATION`. All other rules wrap the resolvers that they guard. */
function authorize(request: Request, operation: Operation, { runner }: StepTools): MaybePromise<void> {
  return enforce(request, operation, runner, request.prepared.validationRules, denial);
}

function makeContext(request: Request, operation: Operation, { runner }: StepTools): MaybePromise<void> {
  const context = scopeOf(request, operation, runner).context();
  if (isThenable(context)) return context.then(ignore);
}

/** Opens a subscription, or runs the resolvers of a query or mutation. */
function execute(request: Request, operation: Operation, tools: StepTools): MaybePromise<void> {
  const { runner, settings } = tools;
  const { kind } = request.prepared;
  const scope = scopeOf(request, operation, runner);
  if (!operation.mayDeliver()) return;
  if (operation.isSubscription) return tools.subscriptions.open(request, operation, scope);
  if (tools.plugins?.execute) return executeInPlugins(tools, operation, scope, tools.plugins.execute);
  if (kind === OperationTypeNode.MUTATION) operation.beginMutation();
  else if (!request.plan.format && !scope.wrapped) return executeAndRespond(request, operation, scope, tools);
  return andThen(runner.run(request, scope, request.variables, settings.rootValue), (payload) => {
    request.result = payload;
  });
}

/** Nothing stands between a plain query's result and its answer, so it saves the promises of a further step. */
function executeAndRespond(request: Request, operation: Operation, scope: Scope, tools: StepTools): void {
  tools.runner.runFor(operation, request, scope, tools.settings.rootValue);
  if (!operation.ended) tools.deadlines.start(operation);
}

function respond(request: Request, operation: Operation): MaybePromise<void> {
  if (request.result) return operation.answer(request.result);
}

/** The answer waits for the wrapper, since the wrapper may yet commit a transaction, or fail to. */
function insideAroundExecution(steps: readonly Step[]): Step {
  return (request, operation, tools) => {
    const { kind } = request.prepared;
    // A context that `requireAuthorization` needed was made outside the wrapper.
    const scope = tools.runner.newScope(request, operation.cancellation);
    request.scope = scope;
    const runSteps = (): MaybePromise<void> =>
      inOrder(steps, (step) => request.isCurrent && step(request, operation, tools));
    return tools.runner.around(
      kind === OperationTypeNode.SUBSCRIPTION ? 'subscribe' : kind,
      request,
      scope,
      runSteps,
    );
  };
}

function enforce(
  request: Request,
  operation: Operation,
  runner: Runner,
  rules: readonly Rule[],
  refuse: typeof denial,
): MaybePromise<void> {
  if (rules.length === 0) return;
  return andThen(runner.allows(rules, scopeOf(request, operation, runner)), (allowed) => {
    if (!allowed) throw refuse(request.user);
  });
}

function scopeOf(request: Request, { cancellation }: Operation, runner: Runner): Scope {
  request.scope ??= runner.newScope(request, cancellation);
  return request.scope;
}

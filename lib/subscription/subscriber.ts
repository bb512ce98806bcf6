import type { Payload } from '../../protocol/payload.js';
import type { Limits } from '../api/limits.js';
import type { User } from '../auth/user.js';
import type { Variables } from '../execution/graphql-version.js';
import { coordinateOf } from '../execution/runtime-type.js';
import type { ErrorFormatter } from '../pipeline/errors.js';
import type { Operation } from '../pipeline/operation.js';
import type { Counters } from '../pipeline/pipeline.js';
import { type ExecutionTools, PluginExecution } from '../pipeline/plugins/execution.js';
import type { Plugins } from '../pipeline/plugins/plugins.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import { variablesOf } from '../pipeline/variables.js';
import type { SourceOptions } from '../pubsub/source-options.js';
import { Cancellation } from '../support/cancellation.js';
import type { Deadlines } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { andThen, type Deferred, deferred, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { AdmissionKeys } from './admission-keys.js';
import type { RootFields } from './root-fields.js';
import { type Group, type GroupMember, isShared } from './sharing/group.js';
import type { SubscribeState } from './subscribe-state.js';

/** The parts of the pipeline that subscriptions use. */
export interface PipelineParts extends ExecutionTools {
  readonly limits: Limits;
  readonly plugins: Plugins | undefined;
  readonly errors: ErrorFormatter;
  readonly deadlines: Deadlines;
  readonly counters: Counters;
  /** Takes the operation through the pipeline again, as its caller's present user. */
  readmit(operation: Operation): void;
  /** Stops the operation's deliveries now. Gives the function that takes it through the pipeline again, as the same user. */
  suspend(operation: Operation): () => void;
}

/** What a subscription goes by, from when a request has passed every step until its user's rights change. */
export interface Admission {
  readonly request: Request;
  readonly root: RootFields;
  /** As the `subscribe` resolver gave them for these rights. */
  readonly options: SourceOptions;
  readonly subscribeState: SubscribeState | undefined;
  /** What the root fields' policies and the `subscribe` resolver gave to `dependsOn`, on a server with `live`. */
  readonly policyKeys?: AdmissionKeys | undefined;
  readonly subscribeKeys?: AdmissionKeys | undefined;
}

/** The one who gets a subscription's results: its present rights, its contexts, and the way to its client. */
export class Subscriber implements GroupMember, Admission {
  // These repeat the admission, since each further object in a fan-out is a miss in the processor's cache.
  request: Request;
  root: RootFields;
  options: SourceOptions;
  subscribeState: SubscribeState | undefined;
  /** Undefined if nobody may share its results. */
  group: Group | undefined;
  /** A policy must be asked about this subscriber alone before each execution. */
  asksPolicies = false;
  /** None of the application's code stands between the group's result and the client. */
  takesResultsAsTheyAre = false;
  /** Its source is open, and will miss nothing from here on. */
  isLive = false;
  /** Supplies `context.signal`. Replaced after an execution times out. */
  #cancellation = new Cancellation();
  readonly #isQuery: boolean;
  #hasMutableVariables = false;
  #nextAdmission: Deferred | undefined;

  /** `admit` must follow. */
  constructor(
    readonly pipeline: PipelineParts,
    readonly operation: Operation,
    admission: Admission,
  ) {
    this.request = admission.request;
    this.root = admission.root;
    this.options = admission.options;
    this.#isQuery = admission.root.isQuery;
  }

  get user(): User | null {
    return this.request.user;
  }

  get ended(): boolean {
    return this.operation.ended;
  }

  /** What `aroundExecution` is told of each execution. */
  get executionKind(): 'query' | 'event' {
    return this.root.isQuery ? 'query' : 'event';
  }

  /** For the diagnostics of an execution that served this subscriber alone. */
  get notSharedBecause(): string {
    if (this.group) return `its result depends on the viewer (${this.group.lastViewerRead ?? 'a policy'})`;
    const unshared = this.root.fields.find((field) => !isShared(field));
    return unshared ? `${coordinateOf(unshared.shape)} is not @shared` : 'its variables are not plain JSON';
  }

  admit({ request, root, options, subscribeState }: Admission, group: Group | undefined): void {
    const previousGroup = this.group;
    this.request = request;
    this.root = root;
    this.options = options;
    this.subscribeState = subscribeState;
    this.group = group;
    previousGroup?.leave(this);

    const hasValidationPolicy = request.prepared.validationRules.some((rule) => rule.policy);
    this.asksPolicies = hasValidationPolicy || (group !== undefined && root.fieldsWithPolicy.length > 0);
    this.takesResultsAsTheyAre = !options.filter && !this.asksPolicies && !this.operation.presents;
    this.#hasMutableVariables = Object.values(request.variables.values).some(isObject);
    this.#nextAdmission?.resolve();
    this.#nextAdmission = undefined;
  }

  /** A promise while the subscription is being admitted again. It also settles if the subscription ends. */
  whenAdmitted(): Promise<void> | undefined {
    if (this.operation.request === this.request || this.ended) return undefined;
    this.#nextAdmission ??= deferred();
    return this.#nextAdmission.promise;
  }

  /** Does nothing the second time. */
  goLive(): void {
    if (this.isLive) return;
    this.isLive = true;
    this.pipeline.counters.subscriptions++;
    this.operation.trace?.span?.goLive();
    this.operation.onLive();
  }

  close(): void {
    if (this.isLive) this.pipeline.counters.subscriptions--;
    this.group?.leave(this);
    this.#cancellation.cancel();
    this.#nextAdmission?.resolve();
  }

  /** Ends the subscription with an error of its root field. */
  fail(error: unknown): void {
    if (!this.operation.relay?.takeFailure(error)) this.operation.fail(this.root.locate(error));
  }

  preload(): number {
    const { operation } = this;
    const forExecution = this.group ? 0 : this.#preloadExecution();
    return (operation.user?.expiresAt ? 1 : 0) + operation.preload() + forExecution;
  }

  /** `onViewerRead` is for an execution that the group means to share. */
  newScope(cancellation = this.#cancellation, onViewerRead?: (what: string) => void): Scope {
    const scope = this.pipeline.runner.newScope(this.request, cancellation, onViewerRead);
    scope.isAdmitted = true;
    scope.inherited = this.subscribeState?.fields;
    return scope;
  }

  /** Runs the application's code in a clean async context, under the time-out. */
  call<T>(action: () => MaybePromise<T>): MaybePromise<T> {
    return this.pipeline.runner.inTime(detached(action));
  }

  /** As `call`, with a new context of the subscriber's. */
  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T> {
    const scope = this.newScope();
    const useContext = (): MaybePromise<T> => andThen(scope.context(), use);
    return this.call(() => this.pipeline.runner.around(this.executionKind, this.request, scope, useContext));
  }

  /** New values if a resolver could have changed the last ones. */
  variables(): Variables {
    return this.#hasMutableVariables
      ? variablesOf(this.request, this.pipeline.limits)
      : this.request.variables;
  }

  /** Runs the resolvers once. A time-out gives an error as the result, so that the next event can follow. */
  execute(event: unknown, scope: Scope): MaybePromise<Payload> {
    const span = this.operation.trace?.span;
    return span ? span.runEvent(() => this.#execute(event, scope), scope) : this.#execute(event, scope);
  }

  send(payload: Payload, cursor: string | undefined): void {
    const { operation } = this;
    if (operation.mayDeliver()) {
      this.pipeline.counters.deliveries++;
      operation.sendEvent(payload, cursor);
    }
    payload.release();
  }

  /** A subscriber outside a group runs the resolvers itself, which touches these too. */
  #preloadExecution(): number {
    const { request, subscribeState } = this;
    const ofRequest = Number(request.caller.session === undefined) + Number(!request.variables.values);
    return ofRequest + Number(subscribeState?.fields === undefined) + this.#cancellation.uses;
  }

  #execute(event: unknown, scope: Scope): MaybePromise<Payload> {
    const { request } = this;
    const { runner, deadlines } = this.pipeline;
    // This is `root.parentFor`, without reading `root` for each event.
    const parent = this.#isQuery ? this.root.rootValue : event;
    const result = runner.wraps(scope)
      ? runner.around(this.executionKind, request, scope, () => this.#run(request, scope, parent))
      : this.#run(request, scope, parent);
    return isThenable(result) ? deadlines.race(result, () => this.#giveUp(scope)) : result;
  }

  #run(request: Request, scope: Scope, parent: unknown): MaybePromise<Payload> {
    const { pipeline } = this;
    const hooks = pipeline.plugins?.execute;
    if (hooks === undefined || !this.root.isQuery)
      return pipeline.runner.run(request, scope, this.variables(), parent);
    return andThen(scope.context(), () => new PluginExecution(pipeline, request, scope).run(hooks));
  }

  #giveUp(scope: Scope): Payload {
    const { runner } = this.pipeline;
    if (scope.cancellation === this.#cancellation) this.#cancellation = new Cancellation();
    scope.abandon(runner.timeoutError());
    return runner.timeoutPayload(scope);
  }
}

function isObject(value: unknown): boolean {
  return Object(value) === value;
}

import type { GraphQLSchema } from 'graphql';
import { Authorizer } from '../auth/authorizer.js';
import { warnOfOpenEntities } from '../auth/entities.js';
import { Authenticator } from '../auth/tokens.js';
import { haveSameRights, type User } from '../auth/user.js';
import { DocumentCache } from '../document/document-cache.js';
import { DocumentReader } from '../document/parse.js';
import { PersistedDocuments } from '../document/persisted.js';
import { buildSchema } from '../schema/build-schema.js';
import { readCosts } from '../schema/costs.js';
import { perViewerFields } from '../schema/per-viewer.js';
import type { Settings } from '../settings.js';
import { Backlogs } from '../support/backlogs.js';
import { Deadlines } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { codedError } from '../support/error-codes.js';
import { ignore } from '../support/maybe-promise.js';
import { LinkedList } from '../support/linked-list.js';
import { Trace } from './diagnostics.js';
import { ErrorFormatter } from './errors.js';
import type { Operation, OperationHost } from './operation.js';
import { guardInPlace, Plugins } from './plugins/plugins.js';
import { Request } from './request.js';
import { Runner } from './runner.js';
import {
  OPERATION_STEPS,
  type Step,
  type StepTools,
  type SubscriptionOpener,
  withBatchOrder,
  withFiles,
  withPlugins,
  WRAPPED_STEPS,
} from './steps.js';
import { tracedResolvers } from './traced-resolvers.js';

export interface Counters {
  subscriptions: number;
  deliveries: number;
  slowConsumers: number;
  operationsStarted: number;
}

// An `onRequest` that sets a new user each time has each subscription of a socket admit the others again, for ever.
// So after a few such rounds a change of claims alone skips the interceptors, and after some more it gives up.
const INTERCEPTED_ROUNDS = 2;
const MAX_ROUNDS = 8;

/** Takes operations through their steps, and holds what all of a server's operations have in common. */
export class Pipeline implements OperationHost, StepTools {
  readonly schema: GraphQLSchema;
  readonly limits: Settings['limits'];
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
  readonly documents: DocumentCache;
  readonly persisted: PersistedDocuments;
  readonly errors: ErrorFormatter;
  readonly runner: Runner;
  readonly plugins: Plugins | undefined;
  readonly subscriptions: SubscriptionOpener;
  /** Each lasts `executionTimeout`. */
  readonly deadlines: Deadlines;
  readonly backlogs: Backlogs;
  readonly operations = new LinkedList<Operation>();
  readonly counters: Counters = { subscriptions: 0, deliveries: 0, slowConsumers: 0, operationsStarted: 0 };
  readonly #steps: readonly Step[];
  #lingering = 0;

  constructor(
    readonly settings: Settings,
    makeSubscriptions: (pipeline: Pipeline) => SubscriptionOpener,
  ) {
    const { limits, logger, incremental } = settings;
    const plugins = settings.plugins?.length ? new Plugins(settings.plugins, logger) : undefined;
    const built = buildSchema(settings);
    const schema = plugins ? plugins.setup(built, settings.policies) : built;
    this.plugins = plugins;
    this.schema = schema;
    const authorizer = (this.authorizer = new Authorizer(schema, settings.policies));
    const reader = new DocumentReader(schema, limits, settings.validationRules, incremental);
    warnOfOpenEntities(schema, (field) => authorizer.rulesOf(field), logger);
    this.limits = limits;
    this.#steps = stepsFor(settings);
    this.authenticator = new Authenticator(settings.authenticate, logger);
    this.documents = new DocumentCache(reader, {
      schema,
      authorizer,
      costs: readCosts(schema),
      incremental,
      perViewerFields: perViewerFields(schema),
      live: Boolean(settings.live),
      tracedResolvers: tracedResolvers(schema, authorizer, settings, plugins),
      pluginsSeeResults: plugins?.execute !== undefined,
    });
    if (plugins) guardInPlace(schema, authorizer);
    this.persisted = new PersistedDocuments(settings);
    this.errors = new ErrorFormatter(settings);
    this.deadlines = new Deadlines(limits.executionTimeout);
    this.backlogs = new Backlogs(limits);
    this.runner = new Runner(settings, authorizer, this.errors, this.deadlines);
    this.subscriptions = makeSubscriptions(this);
  }

  /** Whether a query, a mutation or a hook has yet to finish. */
  get busy(): boolean {
    if (this.#lingering > 0) return true;
    for (const { isSubscription } of this.operations) if (!isSubscription) return true;
    return false;
  }

  /** Never throws: whatever goes wrong fails that operation alone. */
  start(operation: Operation, steps = this.#steps): void {
    operation.listNode = this.operations.add(operation);
    this.counters.operationsStarted++;
    const request = this.#newRequest(operation);
    detached(() => {
      // A request for a page has steps of its own, and is no GraphQL operation.
      const tracing = steps === this.#steps ? this.settings.tracing : undefined;
      operation.trace = Trace.start(operation.caller, operation.params, tracing);
      this.#begin(request, operation, steps);
    }, operation.caller.asyncContext);
  }

  /** Takes a subscription through the steps again, as a new request with its caller's present user. */
  readmit(operation: Operation): void {
    const { caller, request: earlier } = operation;
    const round = caller.userRound ?? 0;
    if (round > MAX_ROUNDS) {
      return operation.evictAlone(
        codedError('SUBSCRIPTION_CHANGED', 'The user keeps changing. Subscribe again.'),
      );
    }
    const request = this.#newRequest(operation);
    request.round = round;
    if (round > INTERCEPTED_ROUNDS && differInClaimsOnly(earlier.callerUser, caller.user))
      request.inherit(earlier);
    detached(() => this.#begin(request, operation, this.#steps));
  }

  /**
   * Gives a subscription a new request, which stops its deliveries until that has been admitted. Gives the function
   * that takes the request through the steps. The user is the same, so the interceptors do not run again.
   */
  suspend(operation: Operation): () => void {
    const earlier = operation.request;
    const request = this.#newRequest(operation);
    request.inherit(earlier);
    return () => detached(() => this.#begin(request, operation, this.#steps));
  }

  /** Work that no client waits for any more, but that a drain should. */
  linger(work: PromiseLike<unknown>, onLate = ignore): void {
    this.#lingering++;
    const done = (): number => this.#lingering--;
    this.deadlines.race(work, onLate).then(done, done);
  }

  #newRequest(operation: Operation): Request {
    const request = (operation.request = new Request(operation, this.settings));
    request.since = this.authenticator.now;
    return request;
  }

  #begin(request: Request, operation: Operation, steps: readonly Step[]): void {
    const span = operation.trace?.span;
    if (span) span.run(this.#advance.bind(this, request, operation, steps, 0));
    else this.#advance(request, operation, steps, 0);
  }

  #advance(request: Request, operation: Operation, steps: readonly Step[], start: number): void {
    try {
      for (let i = start; i < steps.length && request.isCurrent; i++) {
        const pending = steps[i](request, operation, this);
        if (pending !== undefined) return this.#await(pending, request, operation, steps, i + 1);
      }
    } catch (error) {
      operation.fail(error);
    }
    operation.onStepsDone();
  }

  #await(
    pending: PromiseLike<void>,
    request: Request,
    operation: Operation,
    steps: readonly Step[],
    next: number,
  ): void {
    if (request.isCurrent && !request.admitted) this.deadlines.start(operation);
    pending.then(
      () => {
        const advance = (): void => this.#advance(request, operation, steps, next);
        if (request.asyncContext) detached(advance, request.asyncContext);
        else advance();
      },
      (error: unknown) => {
        if (request.isCurrent) operation.fail(error);
        operation.onStepsDone();
      },
    );
  }
}

/** A feature that is off has no step. */
function stepsFor({ aroundExecution, plugins, uploads, batchConcurrency }: Settings): readonly Step[] {
  let steps = aroundExecution ? WRAPPED_STEPS : OPERATION_STEPS;
  if (plugins?.length) steps = withPlugins(steps);
  if (uploads) steps = withFiles(steps);
  if (batchConcurrency > 1) steps = withBatchOrder(steps);
  return steps;
}

function differInClaimsOnly(a: User | null, b: User | null): boolean {
  const core = (user: User | null): User | null => user && { id: user.id, roles: user.roles, claims: {} };
  return haveSameRights(core(a), core(b));
}

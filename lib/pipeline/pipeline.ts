import { type GraphQLSchema, OperationTypeNode } from 'graphql';
import { Authorizer, hasRole } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { Authenticator } from '../auth/tokens.js';
import { DocumentCache } from '../document/document-cache.js';
import { DocumentReader } from '../document/parse.js';
import { PersistedDocuments } from '../document/persisted.js';
import { buildSchema } from '../schema/build-schema.js';
import { readCosts } from '../schema/costs.js';
import type { Settings } from '../settings.js';
import { Deadlines } from '../support/deadlines.js';
import { andThen, ignore, type MaybePromise } from '../support/maybe-promise.js';
import { Roster } from '../support/roster.js';
import { Trace } from './diagnostics.js';
import { ErrorFormatter } from './errors.js';
import type { Operation } from './operation.js';
import { Request } from './request.js';
import { Retention } from './retention.js';
import type { Scope } from './scope.js';
import { OPERATION_STEPS, type Step } from './steps.js';
import { Groups } from './subscription/group.js';

interface Counters {
  subscriptions: number;
  deliveries: number;
  slowConsumers: number;
  operationsStarted: number;
}

/** Takes operations through their steps, and holds what all of a server's operations have in common. */
export class Pipeline {
  readonly schema: GraphQLSchema;
  readonly authenticator: Authenticator;
  readonly authorizer: Authorizer;
  readonly documents: DocumentCache;
  readonly persisted: PersistedDocuments;
  readonly errors: ErrorFormatter;
  readonly groups: Groups;
  readonly retention: Retention;
  /** Each lasts `executionTimeout`. */
  readonly deadlines: Deadlines;
  readonly operations = new Roster<Operation>();
  readonly counters: Counters = { subscriptions: 0, deliveries: 0, slowConsumers: 0, operationsStarted: 0 };
  #lingering = 0;

  constructor(readonly settings: Settings) {
    const { limits, logger } = settings;
    const schema = (this.schema = buildSchema(settings));
    const authorizer = (this.authorizer = new Authorizer(schema, settings.policies, logger));
    const reader = new DocumentReader(schema, limits, settings.validationRules);
    this.authenticator = new Authenticator(settings.authenticate, logger);
    this.documents = new DocumentCache(reader, { schema, authorizer, costs: readCosts(schema) });
    this.persisted = new PersistedDocuments(settings);
    this.errors = new ErrorFormatter(settings);
    this.groups = new Groups(schema, logger);
    this.retention = new Retention(limits);
    this.deadlines = new Deadlines(limits.executionTimeout);
  }

  /** Whether a query, a mutation or a hook has yet to finish. */
  get busy(): boolean {
    if (this.#lingering > 0) return true;
    for (const { prepared } of this.operations)
      if (prepared?.kind !== OperationTypeNode.SUBSCRIPTION) return true;
    return false;
  }

  /** Never throws: whatever goes wrong fails that operation alone. */
  start(operation: Operation, steps = OPERATION_STEPS): void {
    operation.listing = this.operations.add(operation);
    this.counters.operationsStarted++;
    operation.trace = Trace.start(operation);
    this.admit(operation, steps);
  }

  /** Takes the operation through the steps, as a new request with its caller's present user. */
  admit(operation: Operation, steps = OPERATION_STEPS): void {
    this.#advance((operation.request = new Request(operation)), steps, 0);
  }

  forget(operation: Operation): void {
    operation.listing?.remove();
    if (operation.share) this.retention.release(operation.share);
    this.deadlines.stop(operation);
  }

  /** Work that no client waits for any more, but that a drain should. */
  linger(work: PromiseLike<unknown>): void {
    this.#lingering++;
    const done = (): number => this.#lingering--;
    this.deadlines.race(work, ignore).then(done, done);
  }

  /** For rules whose policies get only the user and the context. That is made only if a policy will see it. */
  allows(rules: readonly Rule[], scope: Scope): MaybePromise<boolean> {
    const { user } = scope;
    if (!rules.every((rule) => hasRole(rule, user))) return false;
    if (!rules.some((rule) => rule.policy)) return true;
    return andThen(scope.context(), (context) => this.authorizer.allows(rules, user, { context }));
  }

  #advance(request: Request, steps: readonly Step[], start: number): void {
    try {
      for (let i = start; i < steps.length && request.isCurrent; i++) {
        const pending = steps[i](request);
        if (pending !== undefined) return this.#await(pending, request, steps, i + 1);
      }
    } catch (error) {
      request.operation.fail(error);
    }
  }

  #await(pending: PromiseLike<void>, request: Request, steps: readonly Step[], next: number): void {
    if (request.isCurrent) this.deadlines.start(request.operation);
    pending.then(
      () => this.#advance(request, steps, next),
      (error: unknown) => request.isCurrent && request.operation.fail(error),
    );
  }
}

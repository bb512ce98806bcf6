import { inspect } from '@graphql-tools/utils';
import { denial } from '../auth/authorizer.js';
import { haveSameRights } from '../auth/user.js';
import type { Operation } from '../pipeline/operation.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import type { SubscriptionOpener } from '../pipeline/steps.js';
import { eventsLost } from '../pubsub/errors.js';
import { collectSources, PubSubSource } from '../pubsub/source.js';
import { EVERY_EVENT } from '../pubsub/source-options.js';
import { detached } from '../support/detached.js';
import { codedError } from '../support/error-codes.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import { MemoryBudget } from './memory-budget.js';
import { RootField } from './root-field.js';
import { Groups } from './sharing/groups.js';
import { discard } from './sources/iterator-source.js';
import { SourceFactory } from './sources/source-factory.js';
import { SubscribeState } from './subscribe-state.js';
import { type Admission, Subscriber } from './subscriber.js';
import { Subscription } from './subscription.js';

/** Opens a server's subscriptions, and admits them again when their users' rights change. */
export class Subscriptions implements SubscriptionOpener {
  readonly #budget: MemoryBudget;
  readonly #sources: SourceFactory;
  readonly #groups: Groups;

  constructor(private readonly pipeline: Pipeline) {
    const { schema, settings } = pipeline;
    this.#budget = new MemoryBudget(settings.limits);
    this.#sources = new SourceFactory(settings, this.#budget);
    this.#groups = new Groups(schema, settings.logger, (group) => this.#sources.schedules.closeGroup(group));
  }

  open(request: Request, operation: Operation, scope: Scope): MaybePromise<void> {
    resumeOf(operation);
    operation.holding ??= this.#budget.hold(request);
    const root = new RootField(request, this.pipeline.authorizer);
    const opened: PubSubSource[] = [];
    const subscribeIfAllowed = (isAllowed: boolean): MaybePromise<void> => {
      if (!isAllowed) throw denial(request.user);
      if (request.isCurrent) return this.#subscribe(request, operation, root, scope, opened);
    };
    return attempt(
      () => andThen(root.admits(scope, this.pipeline.settings.rootValue), subscribeIfAllowed),
      (error) => {
        for (const source of opened)
          source.closeIfUnread(eventsLost('the subscription that it was opened for failed'));
        throw root.locate(error);
      },
    );
  }

  /** `opened` gathers the pub/sub sources that the `subscribe` resolver makes. */
  #subscribe(
    request: Request,
    operation: Operation,
    root: RootField,
    scope: Scope,
    opened: PubSubSource[],
  ): MaybePromise<void> {
    const running = operation.subscription as Subscription | undefined;
    if (running && haveSameUsers(running.subscriber.request, request)) {
      const { options, subscribeState } = running.subscriber;
      this.#admit(running, { request, root, options, subscribeState });
      return running.followCaller();
    }

    const subscribeState = new SubscribeState(scope.context(), root.field.definition);
    const returned = collectSources(opened, () => root.subscribe(scope, this.pipeline.settings.rootValue));
    return andThen(returned, (value) => {
      const iterable = checkIterable(value);
      if (!request.isCurrent) return discard(iterable, this.pipeline.settings.logger);
      const isOwn = iterable instanceof PubSubSource;
      if (isOwn) subscribeState.settle();
      // A copy, since a conflater tells by their identity that the rights have changed.
      const options = isOwn ? { ...iterable.options } : EVERY_EVENT;
      const admission = { request, root, options, subscribeState };
      if (running) this.#follow(running, admission, iterable);
      else this.#start(operation, admission, iterable, opened);
    });
  }

  #start(
    operation: Operation,
    admission: Admission,
    iterable: AsyncIterable<unknown>,
    opened: readonly PubSubSource[],
  ): void {
    const resume = resumeOf(operation);
    const isOwn = iterable instanceof PubSubSource;
    if (!isOwn && typeof resume === 'string') {
      discard(iterable, this.pipeline.settings.logger);
      return operation.fail(eventsLost('this source cannot resume'));
    }
    const subscriber = new Subscriber(this.pipeline, operation, admission);
    const subscription = new Subscription(
      subscriber,
      this.#sources.create(subscriber, iterable, resume, opened),
    );
    operation.subscription = subscription;
    subscription.topics = isOwn ? iterable.topics : undefined;
    this.#admit(subscription, admission);
    subscription.followCaller();
    if (!operation.ended) detached(() => subscription.source.start());
  }

  #follow(running: Subscription, admission: Admission, next: AsyncIterable<unknown>): void {
    const { operation } = running.subscriber;
    if (!(next instanceof PubSubSource) || !running.source.canFollow(next)) {
      discard(next, this.pipeline.settings.logger);
      return operation.fail(
        codedError('SUBSCRIPTION_CHANGED', "The user's rights have changed. Subscribe again."),
      );
    }
    this.#sources.admitTopics(next);
    running.topics = next.topics;
    this.#admit(running, admission);
    detached(() => running.source.follow(next));
    running.retireLastSubscribe();
    running.followCaller();
  }

  #admit(subscription: Subscription, admission: Admission): void {
    subscription.admit(admission, this.#groups.join(admission, subscription.topics));
  }
}

function resumeOf(operation: Operation): boolean | string {
  const resume = operation.resume ?? false;
  if (typeof resume === 'boolean' || typeof resume === 'string') return resume;
  throw codedError('BAD_REQUEST', 'The extension "resume" must be true or a cursor.');
}

function haveSameUsers(a: Request, b: Request): boolean {
  return haveSameRights(a.user, b.user) && haveSameRights(a.callerUser, b.callerUser);
}

function checkIterable(value: unknown): AsyncIterable<unknown> {
  if (value instanceof Error) throw value;
  if (typeof (value as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === 'function') {
    return value as AsyncIterable<unknown>;
  }
  throw new TypeError(`Subscription field must return Async Iterable. Received: ${inspect(value)}.`);
}

import { inspect } from '@graphql-tools/utils';
import { denial } from '../auth/authorizer.js';
import { haveSameRights } from '../auth/user.js';
import type { Operation } from '../pipeline/operation.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import type { SubscriptionOpener } from '../pipeline/steps.js';
import { collectSources, Source } from '../realtime/source.js';
import { eventsLost } from '../realtime/topic.js';
import { codedError } from '../support/error-codes.js';
import type { Logger } from '../support/logger.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import { Groups } from './groups.js';
import { discard, IteratorFeed } from './iterator-feed.js';
import { Retention } from './retention.js';
import { RootField } from './root-field.js';
import { Subscription, type SubscriptionTools } from './subscription.js';
import { TopicFeed } from './topic-feed.js';

/** Opens a server's subscriptions, and holds what they have in common. */
export class Subscriptions implements SubscriptionOpener {
  readonly #tools: SubscriptionTools;
  readonly #authorizer: Pipeline['authorizer'];
  readonly #retention: Retention;
  readonly #logger: Logger;
  readonly #rootValue: unknown;

  constructor(pipeline: Pipeline) {
    const { schema, limits, runner, deadlines, counters, settings } = pipeline;
    const groups = new Groups(schema, settings.logger);
    this.#tools = { limits, runner, deadlines, counters, groups, readmit: (one) => pipeline.readmit(one) };
    this.#authorizer = pipeline.authorizer;
    this.#retention = new Retention(limits);
    this.#logger = settings.logger;
    this.#rootValue = settings.rootValue;
  }

  open(request: Request, operation: Operation, scope: Scope): MaybePromise<void> {
    const resume = operation.resume ?? false;
    if (typeof resume !== 'boolean' && typeof resume !== 'string') {
      throw codedError('BAD_REQUEST', 'The extension "resume" must be true or a cursor.');
    }
    operation.share ??= this.#retention.hold(request);
    const root = new RootField(request, this.#authorizer);
    const sources: Source[] = [];

    const open = (allowed: boolean): MaybePromise<void> => {
      if (!allowed) throw denial(request.user);
      if (!request.isCurrent) return;
      const running = operation.subscription as Subscription | undefined;
      if (running && sameRights(running.request, request))
        return running.admit(request, root, running.filter);
      const opened = collectSources(sources, () => root.subscribe(scope, this.#rootValue));
      return andThen(opened, (source) => this.#attach(request, operation, root, checkSource(source), resume));
    };

    return attempt(
      () => andThen(root.admits(scope, this.#rootValue), open),
      (error) => {
        for (const source of sources)
          source.closeIfUnread(eventsLost('the subscription that it was opened for failed'));
        throw root.locate(error);
      },
    );
  }

  #attach(
    request: Request,
    operation: Operation,
    root: RootField,
    source: AsyncIterable<unknown>,
    resume: boolean | string,
  ): void {
    const running = operation.subscription as Subscription | undefined;
    const own = source instanceof Source ? source : undefined;
    if (running || !request.isCurrent || (!own && typeof resume === 'string')) discard(source, this.#logger);
    if (!request.isCurrent) return;

    if (running) {
      // It keeps its place in the topic, so nothing is lost in between.
      if (own && running.feed.reads(own)) return running.admit(request, root, own.filter);
      return operation.fail(
        codedError('SUBSCRIPTION_CHANGED', "The user's rights have changed. Subscribe again."),
      );
    }
    if (!own && typeof resume === 'string') return operation.fail(eventsLost('this source cannot resume'));
    const subscription = new Subscription(this.#tools, operation, request, root, (self) =>
      own
        ? new TopicFeed(self, own, resume, this.#tools.limits)
        : new IteratorFeed(self, source, resume === true, this.#logger),
    );
    operation.subscription = subscription;
    subscription.admit(request, root, own?.filter);
    subscription.start();
  }
}

function sameRights(a: Request, b: Request): boolean {
  return haveSameRights(a.user, b.user) && haveSameRights(a.callerUser, b.callerUser);
}

function checkSource(source: unknown): AsyncIterable<unknown> {
  if (source instanceof Error) throw source;
  if (typeof (source as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === 'function') {
    return source as AsyncIterable<unknown>;
  }
  throw new TypeError(`Subscription field must return Async Iterable. Received: ${inspect(source)}.`);
}

import { isDeepStrictEqual } from 'node:util';
import { inspect } from '@graphql-tools/utils';
import { denial } from '../auth/authorizer.js';
import { haveSameRights } from '../auth/user.js';
import type { Operation } from '../pipeline/operation.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import type { SubscriptionOpener } from '../pipeline/steps.js';
import type { Hub } from '../pubsub/hub.js';
import { hubOf } from '../pubsub/pubsub.js';
import { collectSources, type Reading, Source } from '../pubsub/source.js';
import { eventsLost } from '../pubsub/topic-log.js';
import { codedError } from '../support/error-codes.js';
import type { Logger } from '../support/logger.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import type { Feed, Subscriber } from './sources/source.js';
import { Groups } from './sharing/groups.js';
import { discard, IteratorFeed, type IteratorHost } from './sources/iterator-source.js';
import { LiveFeed } from './sources/live-source.js';
import { Replays } from './sources/replays.js';
import { Retention } from './memory-budget.js';
import { RootField } from './root-field.js';
import { Rounds } from './sources/live-result-cache.js';
import { Subscription, type SubscriptionTools } from './subscription.js';
import { TopicFeed } from './sources/log-source.js';

const AS_IT_COMES: Reading = {};

/** Opens a server's subscriptions, and holds what they have in common. */
export class Subscriptions implements SubscriptionOpener, IteratorHost {
  readonly logger: Logger;
  readonly #tools: SubscriptionTools;
  readonly #authorizer: Pipeline['authorizer'];
  readonly #retention: Retention;
  readonly #replays = new Replays();
  readonly #rounds = new Rounds();
  /** The pub/sub that the server was given, and the others that it has met. */
  readonly #hub: Hub | undefined;
  readonly #noticed = new WeakSet<Hub>();
  readonly #rootValue: unknown;

  constructor(pipeline: Pipeline) {
    const { schema, limits, runner, deadlines, counters, settings } = pipeline;
    const groups = new Groups(schema, settings.logger, (group) => this.#rounds.end(group));
    this.#tools = { limits, runner, deadlines, counters, groups, readmit: (one) => pipeline.readmit(one) };
    this.#authorizer = pipeline.authorizer;
    this.#retention = new Retention(limits);
    this.logger = settings.logger;
    this.#rootValue = settings.rootValue;
    this.#hub = hubOf(settings.pubsub);
  }

  notice(hub: Hub): void {
    if (hub === this.#hub || this.#noticed.has(hub)) return;
    this.#noticed.add(hub);
    hub.visit({ logger: this.logger, limits: this.#tools.limits });
    if (!hub.joinsNodes) return;
    this.logger.warn(
      { option: 'pubsub' },
      'A subscription reads from a pub/sub with a broker that createServer was not given as "pubsub", so ' +
        '"disconnectUser" does not reach its other nodes, and neither /health nor "close" takes it into account.',
    );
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
        return running.admit(request, root, running.reading);
      const opened = collectSources(sources, () => root.subscribe(scope, this.#rootValue));
      return andThen(opened, (source) =>
        this.#attach(request, operation, root, checkSource(source), sources, resume),
      );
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
    opened: readonly Source[],
    resume: boolean | string,
  ): void {
    const running = operation.subscription as Subscription | undefined;
    const own = source instanceof Source ? source : undefined;
    if (running || !request.isCurrent || (!own && typeof resume === 'string')) discard(source, this.logger);
    if (!request.isCurrent) return;

    if (running) {
      // It keeps its place in the topic, so nothing is lost in between.
      if (own && readsAlike(running, own)) return running.admit(request, root, { ...own.reading });
      return operation.fail(
        codedError('SUBSCRIPTION_CHANGED', "The user's rights have changed. Subscribe again."),
      );
    }
    if (!own && typeof resume === 'string') return operation.fail(eventsLost('this source cannot resume'));
    const reading = own?.reading ?? AS_IT_COMES;
    const subscription = new Subscription(this.#tools, operation, request, root, reading, (self) =>
      own ? this.#feedFrom(own, self, resume) : new IteratorFeed(self, source, opened, resume === true, this),
    );
    operation.subscription = subscription;
    subscription.admit(request, root, reading);
    subscription.start();
  }

  #feedFrom(source: Source, subscriber: Subscriber, resume: boolean | string): Feed {
    this.notice(source.hub);
    return source.reading.throttle === undefined
      ? new TopicFeed(subscriber, source.takePlace(), resume, this.#replays)
      : new LiveFeed(subscriber, source.takePlace(), resume !== false, this.#rounds);
  }
}

/** Whether a running subscription's feed can serve a new source. */
function readsAlike({ feed: { place }, reading }: Subscription, source: Source): boolean {
  const kindOf = ({ snapshot, latest, throttle }: Reading): unknown => [
    !snapshot,
    !latest,
    throttle === undefined,
  ];
  return (
    place?.hub === source.hub &&
    isDeepStrictEqual([place.topics, kindOf(reading)], [source.topics, kindOf(source.reading)])
  );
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

import { inspect } from '@graphql-tools/utils';
import type { LiveOperationStats } from '../api/live.js';
import { haveSameRights } from '../auth/user.js';
import { FormattedFailure } from '../pipeline/errors.js';
import type { Operation } from '../pipeline/operation.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Plugins } from '../pipeline/plugins/plugins.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import type { SubscriptionOpener } from '../pipeline/steps.js';
import { eventsLost } from '../pubsub/errors.js';
import { collectSources, PubSubSource } from '../pubsub/source.js';
import { detached } from '../support/detached.js';
import { codedError } from '../support/error-codes.js';
import { andThen, attempt, ignore, type MaybePromise } from '../support/maybe-promise.js';
import { AdmissionKeys } from './admission-keys.js';
import { LiveRuntime } from './live/runtime.js';
import { MemoryBudget } from './memory-budget.js';
import type { Relay } from './plugins/relay.js';
import { noEvents, type Openers, type Opening, PluginSubscribe } from './plugins/subscribe.js';
import { RootFields } from './root-fields.js';
import { Groups } from './sharing/groups.js';
import { discard } from './sources/iterator-source.js';
import { SourceFactory } from './sources/source-factory.js';
import { SubscribeState } from './subscribe-state.js';
import { type Admission, Subscriber } from './subscriber.js';
import { Subscription } from './subscription.js';

/** An admission that is under way. */
interface Attempt {
  readonly request: Request;
  readonly operation: Operation;
  readonly scope: Scope;
  root: RootFields;
  /** Set if it must begin before plugins run, so that events inherit what those put on the context. */
  subscribeState?: SubscribeState;
  /** The pub/sub sources that the `subscribe` resolver has made. */
  readonly opened: PubSubSource[];
  readonly policyKeys: AdmissionKeys | undefined;
  subscribeKeys?: AdmissionKeys | undefined;
  relay?: Relay | undefined;
  isAdmitted?: boolean;
}

/** Opens a server's subscriptions and live queries, and admits them again. */
export class Subscriptions implements SubscriptionOpener {
  readonly #budget: MemoryBudget;
  readonly #live: LiveRuntime;
  readonly #sources: SourceFactory;
  readonly #groups: Groups;

  constructor(private readonly pipeline: Pipeline) {
    const { settings } = pipeline;
    this.#budget = new MemoryBudget(settings.limits);
    this.#live = new LiveRuntime(settings, this.#budget);
    this.#sources = new SourceFactory(settings, this.#live);
    this.#groups = new Groups(settings.logger, (group) => this.#sources.schedules.close(group));
  }

  liveStats(): Record<string, LiveOperationStats> | undefined {
    return this.#live.queries?.stats.snapshot();
  }

  open(request: Request, operation: Operation, scope: Scope): MaybePromise<void> {
    resumeOf(operation);
    operation.holding ??= this.#budget.hold(request);
    const root = new RootFields(request, this.pipeline.authorizer, this.pipeline.settings.rootValue);
    const admission: Attempt = {
      request,
      operation,
      scope,
      root,
      opened: [],
      policyKeys: this.#newKeys(scope),
    };
    operation.abandonAdmission?.();
    operation.abandonAdmission = abandon.bind(undefined, admission);
    const hooks = root.isQuery ? undefined : this.pipeline.plugins?.subscribe;
    const admitted = attempt(
      () =>
        hooks
          ? this.#openInPlugins(admission, hooks)
          : andThen(this.#prepare(admission), (opening) => opening.start()),
      (error) => {
        abandon(admission);
        throw error instanceof FormattedFailure ? error : root.locate(error);
      },
    );
    return andThen(admitted, () => abandon(admission));
  }

  #openInPlugins(admission: Attempt, hooks: NonNullable<Plugins['subscribe']>): Promise<void> {
    const { request, operation, scope } = admission;
    const { pipeline } = this;
    admission.subscribeState = new SubscribeState(scope.context(), admission.root.fields[0].definition);
    const openers: Openers = {
      open: (rootValue) => {
        const root = new RootFields(request, pipeline.authorizer, rootValue);
        admission.root = root;
        return attempt(
          () => this.#prepare(admission),
          (error) => {
            throw root.locate(error);
          },
        );
      },
      openWithoutSource: () => this.#openingFor(admission, noEvents(), admission.subscribeState, false),
    };
    return new PluginSubscribe(pipeline, operation, request, scope, openers).run(hooks);
  }

  /** Gathers the keys that the scope's context is given from now on. */
  #newKeys(scope: Scope): AdmissionKeys | undefined {
    const keys = this.#live.queries && new AdmissionKeys(this.#live);
    scope.admissionKeys = keys;
    return keys;
  }

  #prepare(admission: Attempt): MaybePromise<Opening> {
    return andThen(admission.root.checkAdmission(admission.scope), () => this.#subscribe(admission));
  }

  #subscribe(admission: Attempt): MaybePromise<Opening> {
    const { request, operation, scope, root } = admission;
    if (!request.isCurrent) return { start: ignore, discard: ignore };
    const running = operation.subscription as Subscription | undefined;
    const isSameUser = running !== undefined && haveSameUsers(running.subscriber.request, request);
    if (isSameUser && !running.keys?.subscribeKeys?.isStale) {
      const start = (relay?: Relay): void => {
        admission.subscribeKeys = running.keys?.subscribeKeys;
        admission.relay = relay;
        this.#keepSource(running, admission);
      };
      return { start, discard: ignore };
    }

    admission.subscribeKeys = this.#newKeys(scope);
    const state = root.isQuery
      ? undefined
      : (admission.subscribeState ?? new SubscribeState(scope.context(), root.fields[0].definition));
    const returned = collectSources(admission.opened, () =>
      root.isQuery ? this.#sources.openLiveQuery() : root.subscribe(scope),
    );
    return andThen(returned, (value) => {
      const iterable = checkIterable(value);
      admission.subscribeKeys?.settle();
      return this.#openingFor(admission, iterable, state, isSameUser);
    });
  }

  #openingFor(
    admission: Attempt,
    iterable: AsyncIterable<unknown>,
    state: SubscribeState | undefined,
    isSameUser: boolean,
  ): Opening {
    const discardSource = (): void => discard(iterable, this.pipeline.settings.logger);
    const start = (relay?: Relay): void => {
      const kept = iterable instanceof PubSubSource ? state?.settle() : state;
      if (!admission.request.isCurrent) return discardSource();
      admission.relay = relay;
      const running = admission.operation.subscription as Subscription | undefined;
      const granted = grant(admission, this.#sources.optionsOf(iterable), kept);
      if (running) this.#follow(running, admission, granted, iterable, isSameUser);
      else this.#start(admission, granted, iterable);
    };
    return { start, discard: discardSource };
  }

  #start(admission: Attempt, granted: Admission, iterable: AsyncIterable<unknown>): void {
    const { operation, opened } = admission;
    const resume = resumeOf(operation);
    const isOwn = iterable instanceof PubSubSource;
    if (!isOwn && typeof resume === 'string') {
      discard(iterable, this.pipeline.settings.logger);
      return operation.fail(eventsLost('this source cannot resume'));
    }
    const subscriber = new Subscriber(this.pipeline, operation, granted);
    const source = this.#sources.create(subscriber, iterable, resume, opened);
    const subscription = new Subscription(subscriber, source, this.#live.permits);
    operation.subscription = subscription;
    subscription.topics = isOwn ? iterable.topics : undefined;
    this.#admit(subscription, admission, granted);
    subscription.followCaller();
    if (!operation.ended) detached(() => source.start());
  }

  /** `subscribe` has been called again, and has returned `next`. */
  #follow(
    running: Subscription,
    admission: Attempt,
    granted: Admission,
    next: AsyncIterable<unknown>,
    isSameUser: boolean,
  ): void {
    if (next instanceof PubSubSource && running.source.canFollow(next)) {
      this.#sources.admitTopics(next);
      running.topics = next.topics;
      this.#admit(running, admission, granted);
      detached(() => running.source.follow(next));
      running.retireLastSubscribe();
      return running.followCaller();
    }
    discard(next, this.pipeline.settings.logger);
    for (const source of admission.opened)
      source.closeIfUnread(eventsLost('its subscription kept an earlier source'));
    // `subscribe` has let the same user in again, so an iterator that is not ours goes on and loses nothing.
    const isForeign = running.topics === undefined && !running.keys?.subscribeKeys?.hasLateKeys;
    if (isSameUser && isForeign) return this.#keepSource(running, admission);
    admission.operation.fail(
      codedError('SUBSCRIPTION_CHANGED', "The user's rights have changed. Subscribe again."),
    );
  }

  #keepSource(running: Subscription, admission: Attempt): void {
    const { options, subscribeState } = running.subscriber;
    this.#admit(running, admission, grant(admission, options, subscribeState));
    running.followCaller();
  }

  #admit(subscription: Subscription, admission: Attempt, granted: Admission): void {
    const { request, operation, relay } = admission;
    admission.isAdmitted = true;
    operation.abandonAdmission = undefined;
    operation.relay?.close();
    operation.relay = relay;
    if (granted.options.kind === 'live') request.plan = request.prepared.livePlanFor(request.variables);
    subscription.admit(granted, this.#groups.join(granted, subscription.topics));
    relay?.start(subscription.subscriber);
  }
}

/** A spread with further keys would give each of these a hidden class of its own. */
function grant(
  { request, root, policyKeys, subscribeKeys }: Attempt,
  options: Admission['options'],
  subscribeState: SubscribeState | undefined,
): Admission {
  return { request, root, options, subscribeState, policyKeys, subscribeKeys };
}

/** Frees what an admission holds, unless it has been granted. */
function abandon({ isAdmitted, opened, policyKeys, subscribeKeys }: Attempt): void {
  if (isAdmitted) return;
  policyKeys?.close();
  subscribeKeys?.close();
  for (const source of opened)
    source.closeIfUnread(eventsLost('the subscription that it was opened for failed'));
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

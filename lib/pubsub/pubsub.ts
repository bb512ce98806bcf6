import { isRecord } from '../../protocol/request-params.js';
import type { BaseContext } from '../api/context.js';
import { aFunction, anything, either, fields, must } from '../support/option-checks.js';
import { memoryBroker } from '../broker/memory-broker.js';
import type { Broker, HistoryLimits } from '../broker/broker.js';
import { Hub } from './hub.js';
import { checkMemberKey, type Member, type MemberState, writeState } from './presence/member.js';
import { PRESENCE_PREFIX } from './presence/messages.js';
import type { PresenceOptions } from './presence/start.js';
import { PubSubSource } from './source.js';
import { EVERY_EVENT, type SourceOptions } from './source-options.js';
import { expectSources } from './source-owner.js';
import { checkTopic, topicList } from './topic-names.js';
import type { PublishOptions } from './transaction.js';

export interface PubSubOptions {
  /** Joins this node to others. The default keeps events in this process. */
  readonly broker?: Broker | undefined;
  /** Keeps recent events, so that clients can resume. `true` or `{}` takes the defaults. */
  readonly history?: boolean | Partial<HistoryLimits> | undefined;
  /** Presence works without this option. With it, a node listens from its start for the members of nodes that close. */
  readonly presence?: PresenceOptions | undefined;
}

interface MemberOptions<State> {
  /** Makes the subscriber a member. Without it, the subscriber only watches. */
  readonly key?: string | undefined;
  /** A JSON object of at most 4 KB. It is merged into the state that the member has, if the key is there already. */
  readonly state?: State | undefined;
  /** The least time between two executions, in milliseconds. Default: 50. */
  readonly throttle?: number | undefined;
}

interface LiveOptions<Event, Context, Name> {
  /** Awaited for each event, in order, with the subscriber's context. Only `true` passes; throwing ends the subscription. */
  readonly filter?:
    ((event: Event, context: Context, topic: Name) => boolean | PromiseLike<boolean>) | undefined;
  /** The least time between two executions, in milliseconds. Default: 0. */
  readonly throttle?: number | undefined;
}

interface SubscribeOptions<Event, Context, Name, State> extends Pick<
  LiveOptions<Event, Context, Name>,
  'filter'
> {
  /** Gives the first event, once the topics are joined, and another whenever events have been missed. */
  readonly snapshot?: ((context: Context) => State | PromiseLike<State>) | undefined;
  /** While the client is behind, a newer event replaces a waiting one of the same topic and key. */
  readonly latest?: boolean | ((event: Event) => unknown) | undefined;
}

/** What a `subscribe` resolver returns. */
export interface TopicSource<Event> extends AsyncIterableIterator<Event> {
  /** Resolves when its place in its topics is fixed: every later event reaches it. Rejects if the broker is down. */
  readonly ready: Promise<void>;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- an untyped pub/sub takes any event
type AnyTopics = Record<string, any>;

/** Carries events from publishers to subscriptions. `Topics` maps each topic to the type of its events. */
export interface PubSub<Topics extends object = AnyTopics> {
  /**
   * Resolves once the event has its place in the topic's order or, with `transaction`, is written in that transaction.
   * A failure is logged too. Do not change the event afterwards.
   */
  publish<Name extends keyof Topics & string>(
    topic: Name,
    event: Topics[Name],
    options?: PublishOptions,
  ): Promise<void>;
  /** Every event from this call on, in order and each once; or else an error that says some were lost. */
  subscribe<Name extends keyof Topics & string, Context = BaseContext, State = never>(
    topics: Name | readonly Name[],
    options?: SubscribeOptions<Topics[Name], Context, Name, State>,
  ): TopicSource<Topics[Name] | State>;
  /** Executes every live query again that depends on one of these keys, on every node. It fails as `publish` does. */
  invalidate(keys: string | readonly string[], options?: PublishOptions): Promise<void>;
  /**
   * Executes the field at once, and again after the topics' events. A result that has not changed is not sent.
   * On a server with `live` the field follows its keys too, and needs no topics.
   */
  live<Name extends keyof Topics & string, Context = BaseContext>(
    topics?: Name | readonly Name[],
    options?: LiveOptions<Topics[Name], Context, Name>,
  ): TopicSource<undefined>;
  /** A live source whose parent is the topic's members on all nodes, by `since` and then `key`. */
  presence<State extends object = MemberState>(
    topic: string,
    options?: MemberOptions<Partial<State>>,
  ): TopicSource<Member<State>[]>;
  /** Merges properties into a member's state, from any node. Resolves to whether the member was there. A failure is logged too. */
  setPresence(topic: string, key: string, state: object): Promise<boolean>;
  /** The topic's members on all nodes, in the order of `presence`. */
  members<State extends object = MemberState>(topic: string): Promise<Member<State>[]>;
  /** Ends every subscription and closes the broker. A server does this for the pub/sub that it was given. */
  close(): Promise<void>;
}

const DEFAULT_HISTORY: HistoryLimits = { size: 1000, ttl: 120_000, maxBytes: 64 * 1024 * 1024 };

const DEFAULT_PRESENCE_THROTTLE_MS = 50;
const MIN_NODE_TIMEOUT_MS = 50;

const aDuration = must(
  'a number of milliseconds, 0 or more',
  (ms) => Number.isFinite(ms) && (ms as number) >= 0,
);
const aBound = must(
  'a positive whole number',
  (value) => Number.isSafeInteger(value) && (value as number) > 0,
);
const checkOptions = fields({
  broker: must(
    'a broker, such as redisBroker(url)',
    (value) => isRecord(value) && typeof value.open === 'function',
  ),
  history: either([true, false], fields({ size: aBound, ttl: aBound, maxBytes: aBound })),
  presence: fields({
    grace: aDuration,
    nodeTimeout: must(
      `a number of milliseconds, ${MIN_NODE_TIMEOUT_MS} or more`,
      (ms) => Number.isFinite(ms) && (ms as number) >= MIN_NODE_TIMEOUT_MS,
    ),
  }),
});
const checkSubscribeOptions = fields({
  filter: aFunction,
  snapshot: aFunction,
  latest: either([true, false], aFunction),
});
const checkLiveOptions = fields({ filter: aFunction, throttle: aDuration });
const checkMemberOptions = fields({ key: checkMemberKey, state: anything, throttle: aDuration });

const hubs = new WeakMap<object, Hub>();

export function createPubSub<Topics extends object = AnyTopics>(options: PubSubOptions = {}): PubSub<Topics> {
  checkOptions(options, '');
  const hub = new Hub(
    options.broker ?? memoryBroker(),
    historyLimits(options.history),
    !!options.broker,
    options.presence,
  );
  const open = (topics: string[], sourceOptions: SourceOptions): TopicSource<never> =>
    new PubSubSource(hub, topics, sourceOptions) as TopicSource<never>;
  expectSources();
  const pubsub: PubSub<Topics> = {
    publish: (topic, event, given) => hub.publish(topic, event, given?.transaction),
    subscribe: (topics, given) => open(topicList(topics), subscribeOptions(given)),
    invalidate: (keys, given) => hub.invalidate(keys, given?.transaction),
    live: (topics, given) => open(topics === undefined ? [] : topicList(topics), liveOptions(given)),
    presence: (topic, given) => open([PRESENCE_PREFIX + topic], presenceOptions(hub, topic, given)),
    setPresence: (topic, key, state) =>
      hub.setPresence((tracker) => {
        checkTopic(topic);
        checkMemberKey(key);
        return tracker.set(topic, key, writeState(state));
      }),
    async members<State>(topic: string) {
      checkTopic(topic);
      return (await hub.trackPresence().members(topic)) as Member<State>[];
    },
    close: () => hub.close(),
  };
  hubs.set(pubsub, hub);
  return pubsub;
}

/** Undefined for anything that `createPubSub` did not make. */
export function hubOf(pubsub: unknown): Hub | undefined {
  return hubs.get(pubsub as object);
}

function subscribeOptions(given: unknown): SourceOptions {
  if (given === undefined) return EVERY_EVENT;
  checkSubscribeOptions(given, '');
  const { filter, snapshot, latest } = given as SourceOptions;
  return { kind: snapshot ? 'snapshot' : 'log', filter, snapshot, latest };
}

function liveOptions(given: unknown = {}): SourceOptions {
  checkLiveOptions(given, '');
  const { filter, throttle } = given as SourceOptions;
  return { kind: 'live', filter, throttle };
}

function presenceOptions(hub: Hub, topic: unknown, given: unknown = {}): SourceOptions {
  checkTopic(topic);
  checkMemberOptions(given, '');
  const { key, state = {}, throttle = DEFAULT_PRESENCE_THROTTLE_MS } = given as MemberOptions<unknown>;
  const presence = { topic, key, state: writeState(state), tracker: hub.trackPresence() };
  presence.tracker.checkRoom();
  return { kind: 'live', throttle, throttlesJoiners: true, presence };
}

function historyLimits(history: PubSubOptions['history']): HistoryLimits | undefined {
  if (!history) return undefined;
  const given = history === true ? {} : history;
  const {
    size = DEFAULT_HISTORY.size,
    ttl = DEFAULT_HISTORY.ttl,
    maxBytes = DEFAULT_HISTORY.maxBytes,
  } = given;
  return { size, ttl, maxBytes };
}

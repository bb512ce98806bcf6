import { isRecord } from '../../protocol/request-params.js';
import type { BaseContext } from '../api/context.js';
import { aFunction, either, fields, must } from '../support/option-checks.js';
import { memoryBroker } from './broker-memory.js';
import type { Broker, HistoryLimits } from './broker.js';
import { Hub } from './hub.js';
import { type Filter, Source } from './source.js';

export interface PubSubOptions {
  /** Joins this node to others. The default keeps events in this process. */
  readonly broker?: Broker | undefined;
  /** Keeps recent events, so that clients can resume. `true` or `{}` takes the defaults. */
  readonly history?: boolean | Partial<HistoryLimits> | undefined;
}

interface SubscribeOptions<Event, Context = BaseContext> {
  /** Awaited for each event, in order, with the subscriber's context. Only `true` passes; throwing ends the subscription. */
  readonly filter?: ((event: Event, context: Context) => boolean | PromiseLike<boolean>) | undefined;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- an untyped pub/sub takes any event
type AnyTopics = Record<string, any>;

/** Carries events from publishers to subscriptions. `Topics` maps each topic to the type of its events. */
export interface PubSub<Topics extends object = AnyTopics> {
  /** Resolves once the event has its place in the topic's order. Do not change the event afterwards. */
  publish<Name extends keyof Topics & string>(topic: Name, event: Topics[Name]): Promise<void>;
  /** Every event from this call on, in order and each once; or else an error that says some were lost. */
  subscribe<Name extends keyof Topics & string, Context = BaseContext>(
    topic: Name,
    options?: SubscribeOptions<Topics[Name], Context>,
  ): AsyncIterableIterator<Topics[Name]>;
  /** Ends every subscription and closes the broker. A server does this for the pub/sub that it was given. */
  close(): Promise<void>;
}

const DEFAULT_HISTORY: HistoryLimits = { size: 1000, ttl: 120_000, maxBytes: 64 * 1024 * 1024 };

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
});
const checkSubscribeOptions = fields({ filter: aFunction });

const hubs = new WeakMap<object, Hub>();

export function createPubSub<Topics extends object = AnyTopics>(options: PubSubOptions = {}): PubSub<Topics> {
  checkOptions(options, '');
  const hub = new Hub(options.broker ?? memoryBroker(), historyLimits(options.history));
  const pubsub: PubSub<Topics> = {
    publish: (topic, event) =>
      typeof topic === 'string' ? hub.publish(topic, event) : Promise.reject(topicError()),
    subscribe(topic, subscribeOptions = {}) {
      if (typeof topic !== 'string') throw topicError();
      checkSubscribeOptions(subscribeOptions, '');
      const filter = subscribeOptions.filter as Filter | undefined;
      return new Source(hub, topic, filter) as AsyncIterableIterator<never>;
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

function topicError(): TypeError {
  return new TypeError('A topic must be a string.');
}

import { brokerUnavailable } from '../../pubsub/errors.js';
import type { Hub } from '../../pubsub/hub.js';
import { hubOf } from '../../pubsub/pubsub.js';
import { PubSubSource } from '../../pubsub/source.js';
import { EVERY_EVENT, type SourceOptions } from '../../pubsub/source-options.js';
import type { OwnedSource } from '../../pubsub/source-owner.js';
import type { Settings } from '../../settings.js';
import type { LiveQueries, LiveRuntime } from '../live/runtime.js';
import { GroupSchedules } from '../live/schedule.js';
import type { Subscriber } from '../subscriber.js';
import { IteratorSource } from './iterator-source.js';
import { LiveSource } from './live-source.js';
import { LogSource } from './log-source.js';
import { Replays } from './replays.js';
import { SnapshotSource } from './snapshot-source.js';
import type { SubscriptionSource } from './source.js';

/** Makes the source for what a `subscribe` resolver has returned, and holds what a server's sources have in common. */
export class SourceFactory {
  readonly schedules: GroupSchedules;
  readonly #replays = new Replays();
  /** The pub/sub that the server was given, and the others that its resolvers have used. */
  readonly #knownHubs = new WeakSet<Hub>();

  constructor(
    private readonly settings: Pick<Settings, 'pubsub' | 'limits' | 'logger'>,
    private readonly live: LiveRuntime,
  ) {
    this.schedules = new GroupSchedules(live);
  }

  /** A live query's source is that of a live field with no topics. */
  openLiveQuery(): PubSubSource {
    return new PubSubSource(this.#liveQueries().hub, [], { kind: 'live' });
  }

  /** A new object each time, since a conflater tells by its identity that the rights have changed. */
  optionsOf(iterable: AsyncIterable<unknown>): SourceOptions {
    if (!(iterable instanceof PubSubSource)) return EVERY_EVENT;
    const { options, topics } = iterable;
    if (topics.length > 0) return { ...options };
    const throttle = options.throttle ?? this.#liveQueries().throttle;
    return Object.assign({}, options, { throttle, throttlesJoiners: true });
  }

  /** `opened` are the pub/sub sources that the resolver made. Throws if there is no room for their topics. */
  create(
    subscriber: Subscriber,
    iterable: AsyncIterable<unknown>,
    resume: boolean | string,
    opened: readonly PubSubSource[],
  ): SubscriptionSource {
    if (!(iterable instanceof PubSubSource)) {
      const { logger } = this.settings;
      const admitSource = (source: OwnedSource): void => this.admitTopics(source);
      return new IteratorSource(subscriber, iterable, {
        opened,
        wantsCursor: resume === true,
        logger,
        admitSource,
      });
    }
    if (iterable.topics.length === 0 && this.#liveQueries().invalidations.isUnreachable)
      throw brokerUnavailable();
    this.admitTopics(iterable);
    const readers = iterable.takeReaders();
    switch (iterable.options.kind) {
      case 'log':
        return new LogSource(subscriber, readers, resume, this.#replays);
      case 'snapshot':
        return new SnapshotSource(subscriber, readers, resume, this.#replays);
      case 'live':
        return new LiveSource(subscriber, readers, resume !== false, this.schedules);
    }
  }

  /** Throws, and frees the source, if its topics do not fit under `maxSubscriptionBytes`. */
  admitTopics(source: OwnedSource): void {
    if (!this.#knownHubs.has(source.hub)) this.#meet(source.hub);
    const addedBytes = source.takeAddedBytes();
    try {
      if (addedBytes > 0) this.live.budget.checkRoom(addedBytes, 'topics');
    } catch (error) {
      source.return();
      throw error;
    }
  }

  #liveQueries(): LiveQueries {
    if (this.live.queries) return this.live.queries;
    throw new TypeError('"pubsub.live()" with no topics needs the server\'s option "live".');
  }

  #meet(hub: Hub): void {
    const { pubsub, limits, logger } = this.settings;
    this.#knownHubs.add(hub);
    hub.chargeTo(this.live.budget);
    if (hub === hubOf(pubsub)) return;
    hub.borrowSettings({ logger, limits });
    if (!hub.joinsNodes) return;
    logger.warn(
      { option: 'pubsub' },
      'A subscription reads from a pub/sub with a broker that createServer was not given as "pubsub", so ' +
        '"disconnectUser" does not reach its other nodes, and neither /health nor "close" takes it into account.',
    );
  }
}

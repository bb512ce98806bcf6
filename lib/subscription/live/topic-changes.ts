import type { PubSubSource } from '../../pubsub/source.js';
import type { LogEntry } from '../../pubsub/topic-log.js';
import type { TopicConsumer, TopicReaders } from '../../pubsub/topic-readers.js';
import { andThen, isThenable } from '../../support/maybe-promise.js';
import { passesFilter } from '../delivery/deliver.js';
import { haveSameTopics } from '../sources/source.js';
import type { Subscriber } from '../subscriber.js';
import type { Watcher } from './dependencies.js';
import { later, NO_CHANGE } from './trigger.js';

/** Reads a live field's topics. An event there only says that the state has changed, and so does a gap. */
export class TopicChanges implements TopicConsumer {
  readonly recoversFromGaps = true;
  /** The latest change that concerns this subscriber. */
  lastChange = NO_CHANGE;
  /** `completed` means that the pub/sub was closed. */
  state: 'joining' | 'joined' | 'completed' = 'joining';
  #isFiltering = false;

  constructor(
    private readonly subscriber: Subscriber,
    private readers: TopicReaders,
    private readonly watcher: Watcher,
  ) {}

  start(): void {
    this.readers.claim(this);
    this.wake();
  }

  /** Goes on with the topics of `next`, and frees `next`. */
  follow(next: PubSubSource): void {
    if (haveSameTopics(this.readers, next)) {
      void next.return();
      return;
    }
    this.readers.close();
    this.readers = next.takeReaders();
    this.start();
  }

  whenStarted(): Promise<unknown> {
    return this.readers.whenStarted();
  }

  close(): void {
    this.readers.close();
  }

  preload(): number {
    const { ended, options } = this.subscriber;
    return Number(ended) + Number(!options.filter) + this.readers.changedAt;
  }

  wake(): void {
    if (this.subscriber.ended) return;
    try {
      this.#read();
    } catch (error) {
      this.subscriber.fail(error);
    }
    this.watcher.wake();
  }

  #read(): void {
    const { readers, subscriber } = this;
    readers.checkLag();
    while (!this.#isFiltering) {
      const read = readers.read();
      if (read.kind === 'waiting') return;
      if (read.kind === 'failed') return subscriber.operation.fail(read.error);
      if (read.kind === 'completed') {
        this.state = 'completed';
        return;
      }
      if (read.kind === 'joined') this.#noteAll(this.state === 'joining' ? 'start' : 'gap');
      else if (subscriber.options.filter) this.#filter(read.entry);
      else this.#noteAll('event');
    }
  }

  /** The next execution reads the current state, so no event is looked at, and after a gap none is replayed. */
  #noteAll(cause: 'start' | 'gap' | 'event'): void {
    this.state = 'joined';
    this.readers.skipEvents();
    this.lastChange = later(this.lastChange, { at: this.readers.changedAt, cause });
  }

  #filter(entry: LogEntry): void {
    const noted = andThen(passesFilter(this.subscriber, entry), (passed) => {
      if (passed) this.lastChange = later(this.lastChange, { at: entry.receivedAt, cause: 'event' });
    });
    if (!isThenable(noted)) return;
    const goOn = (): void => {
      this.#isFiltering = false;
      this.wake();
    };
    this.#isFiltering = true;
    noted.then(goOn, (error: unknown) => this.subscriber.fail(error));
  }
}

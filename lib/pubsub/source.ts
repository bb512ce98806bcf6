import type { GraphQLError } from 'graphql';
import { detached } from '../support/detached.js';
import { ignore } from '../support/maybe-promise.js';
import type { Hub } from './hub.js';
import { DONE, SourceIterator, type WithContext } from './source-iterator.js';
import type { Filter, SourceOptions } from './source-options.js';
import { currentOwner, directOwner, type OwnedSource, type SourceOwner } from './source-owner.js';
import type { TopicReader } from './topic-log.js';
import { TopicReaders } from './topic-readers.js';

let collected: PubSubSource[] | undefined;

/** Runs `open`, and lists the sources that it makes before its first `await`. */
export function collectSources<T>(into: PubSubSource[], open: () => T): T {
  const outer = collected;
  collected = into;
  try {
    return open();
  } finally {
    collected = outer;
  }
}

/** Frees the topics of a source that was dropped without being returned. */
const dropped = new FinalizationRegistry<TopicReaders>((readers) => readers.close());
/**
 * The sources of this turn, which `dropped` is told of at its end. The server takes most of them before that, and
 * registering one would keep all of its socket's objects alive until a full garbage collection.
 */
const newSources: PubSubSource[] = [];

const NO_CONTEXT = new Proxy(
  {},
  {
    get() {
      throw new TypeError('There is no context, since no subscription of a server reads this source.');
    },
  },
);

/** What a pub/sub gives a `subscribe` resolver. The server takes its readers and never iterates it; other code iterates. */
export class PubSubSource implements AsyncIterableIterator<unknown>, OwnedSource {
  #addedBytes: number;
  /** Undefined once the source has been returned, or the server has taken them. */
  #readers: TopicReaders | undefined;
  readonly #firstReaders: readonly TopicReader[];
  #ready: Promise<void> | undefined;
  /** The subscription whose generator made this source, and the one that read from it last. */
  readonly #maker = currentOwner();
  #owner = this.#maker;
  #iterator: SourceIterator | undefined;
  #lastRead: Promise<unknown> = Promise.resolve();
  #pendingReads = 0;

  constructor(
    readonly hub: Hub,
    readonly topics: readonly string[],
    readonly options: SourceOptions,
    readers = new TopicReaders(hub, topics),
  ) {
    this.#addedBytes = readers.addedBytes;
    this.#readers = readers;
    this.#firstReaders = readers.readers;
    if (newSources.push(this) === 1) detached(() => setImmediate(PubSubSource.#registerNewSources));
    collected?.push(this);
    this.#maker?.hold(this);
  }

  get ready(): Promise<void> {
    if (this.#ready) return this.#ready;
    this.#ready = Promise.all(this.#firstReaders.map(({ log }) => log.whenStarted())).then(ignore);
    // Whoever reads the source gets the error as well.
    this.#ready.catch(ignore);
    return this.#ready;
  }

  takeAddedBytes(): number {
    const bytes = this.#addedBytes;
    this.#addedBytes = 0;
    return bytes;
  }

  /** Hands the readers over. A source that is returned to a second subscriber starts anew for that one. */
  takeReaders(): TopicReaders {
    const readers = this.#readers ?? new TopicReaders(this.hub, this.topics);
    this.#releaseReaders();
    return readers;
  }

  /** A source that takes this one's readers, and has another filter. */
  withFilter(filter: Filter): PubSubSource {
    return new PubSubSource(this.hub, this.topics, { ...this.options, filter }, this.takeReaders());
  }

  /** Frees the topics if nobody has begun to read. A later reader gets the error. */
  closeIfUnread(error: GraphQLError): void {
    if (this.#readers?.isClaimed === false) this.#readers.close(error);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    const owner = directOwner() ?? this.#owner ?? currentOwner();
    this.#owner = owner;
    if (owner?.ended) return this.return();
    if (this.#readers) this.#iterator ??= new SourceIterator(this.#readers, this.options);
    owner?.hold(this);
    const read = (): Promise<IteratorResult<unknown>> => this.#read(owner);
    this.#pendingReads++;
    const result = this.#pendingReads === 1 ? read() : this.#lastRead.then(read, read);
    this.#lastRead = result;
    return result;
  }

  return(): Promise<IteratorResult<unknown>> {
    this.#readers?.close();
    this.#releaseReaders();
    return Promise.resolve(DONE);
  }

  async #read(owner: SourceOwner | undefined): Promise<IteratorResult<unknown>> {
    try {
      const result = (await this.#iterator?.read(this.#withContext)) ?? DONE;
      return result.done ? await this.return() : result;
    } catch (error) {
      void this.return();
      throw error;
    } finally {
      this.#pendingReads--;
      if (this.#pendingReads === 0 && owner !== this.#maker) owner?.release(this);
    }
  }

  static #registerNewSources(): void {
    for (const source of newSources.splice(0)) {
      if (source.#readers) dropped.register(source, source.#readers, source);
    }
  }

  #releaseReaders(): void {
    this.#readers = undefined;
    dropped.unregister(this);
    this.#maker?.release(this);
    this.#iterator?.stop();
  }

  readonly #withContext: WithContext = (use) =>
    this.#owner ? this.#owner.withContext(use) : use(NO_CONTEXT);
}

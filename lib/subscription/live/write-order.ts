import type { OwnWrites, WriteReader } from '../../pipeline/own-writes.js';
import type { Subscriber } from '../subscriber.js';
import type { Freshness } from './freshness.js';
import type { LiveOutput } from './output.js';
import { Starvation } from './starvation.js';

/** The live source that a `WriteOrder` serves. */
export interface OrderedSource {
  readonly freshness: Freshness;
  readonly output: LiveOutput;
  /** A refresh is wanted, or is under way. */
  readonly isPending: boolean;
  /** The client's result is a shared one with `@perViewer` fields. */
  readonly hasHoles: boolean;
  wake(): void;
}

/** Keeps one live query's results in order with the answers to its socket's mutations. */
export class WriteOrder implements WriteReader {
  /** The version of the last result that was let through. */
  #sentVersion = -1;
  /** When the first result's delivery began. The query had no keys until then, so it heard of no invalidation. */
  #firstDeliveredAt = 0;
  #starvation: Starvation | undefined;

  constructor(
    private readonly ownWrites: OwnWrites,
    private readonly subscriber: Subscriber,
    private readonly source: OrderedSource,
  ) {
    ownWrites.readers.add(this);
  }

  /** The least version that the next result may have, if it would otherwise be `version`. */
  leastVersion(version: number): number {
    return this.#outlastsAnswers(version) ? version : Math.max(version, this.ownWrites.answeredAt);
  }

  /** Whether a result may be sent now. If not, a newer one is asked for. */
  admits(version: number, deliveredAt: number): boolean {
    const { answeredAt } = this.ownWrites;
    const { freshness } = this.source;
    const isSharedPartGood = version >= answeredAt || this.#outlastsAnswers(version);
    if (!isSharedPartGood) freshness.requireExecution({ at: answeredAt, cause: 'mutation' });
    else if (deliveredAt < answeredAt && version < answeredAt)
      freshness.requireOwnPart({ at: answeredAt, cause: 'mutation' });
    else return this.#letThrough(version, deliveredAt);
    return false;
  }

  /** The client's cache may now hold what the mutation answered, so even an equal result is news to it. */
  onMutationAnswered(startedAt: number): void {
    const { freshness, output, isPending } = this.source;
    const change = { at: this.ownWrites.answeredAt, cause: 'mutation' } as const;
    const commonChangeAt = Math.max(freshness.commonChange.at, this.#firstDeliveredAt);
    output.mustSend = true;
    if (!isPending && Math.max(commonChangeAt, freshness.ownChange.at) <= startedAt) return;
    if (commonChangeAt <= startedAt && this.#outlastsAnswers(this.#sentVersion))
      freshness.requireOwnPart(change);
    else freshness.requireExecution(change);
    this.#starvation ??= new Starvation();
    this.#starvation.countOvertake();
    this.source.wake();
  }

  starvation(): ReturnType<WriteReader['starvation']> {
    const { operation, options } = this.subscriber;
    // A client that is not reading would only delay its own answers.
    return operation.isCaughtUp ? this.#starvation?.wait(options.throttle ?? 0) : undefined;
  }

  close(): void {
    this.ownWrites.readers.delete(this);
    this.#starvation?.end();
  }

  /**
   * A shared part that the client has already, and that no invalidation has touched, is as good after a mutation as
   * before it. So a mutation that changes only its sender's `@perViewer` values costs the group no execution.
   */
  #outlastsAnswers(version: number): boolean {
    return (
      this.source.hasHoles &&
      version === this.#sentVersion &&
      this.source.freshness.commonChange.at <= version
    );
  }

  #letThrough(version: number, deliveredAt: number): true {
    this.#firstDeliveredAt ||= deliveredAt;
    this.#sentVersion = version;
    this.#starvation?.end();
    this.#starvation = undefined;
    return true;
  }
}

import { GraphQLError } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import { describeRights, type User } from '../../auth/user.js';
import type { PubSubSource } from '../../pubsub/source.js';
import { Trigger } from '../../pubsub/trigger.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import { MAX_RETRY_DELAY_MS, RetryTimer } from '../../support/retry-timer.js';
import { deliver } from '../delivery/deliver.js';
import { CursorTracker } from './cursor-tracker.js';
import { LogSource } from './log-source.js';
import { haveSameTopics } from './source.js';

/** No user's rights are described like this, so a cursor that is signed for this holder leads to a new snapshot. */
const NOBODY: User = { id: 'nobody', roles: [], claims: {} };

/** A log that begins with the whole state, and sends the state again whenever the client's copy may be wrong. */
export class SnapshotSource extends LogSource {
  /** `repair due` follows a failed result. Unlike any other snapshot, a repair may fail without ending the subscription. */
  #state: 'joining' | 'snapshot due' | 'repair due' | 'following' = 'joining';
  readonly #repair = new RetryTimer(() => this.#makeDue('repair due'));
  #failedAt = -Infinity;
  /** Errors that the snapshot had too are this viewer's ordinary answer, such as a field that it may not see. */
  #snapshotHadErrors = false;

  override get recoversFromGaps(): boolean {
    return true;
  }

  /** A new snapshot replaces the client's state, so the topics may differ. */
  override canFollow(next: PubSubSource): boolean {
    return this.isSameKind(next);
  }

  override follow(next: PubSubSource): void {
    if (haveSameTopics(this.readers, next)) {
      void next.return();
      this.#makeDue('snapshot due');
      return;
    }
    this.readers.close();
    this.readers = next.takeReaders();
    this.onGap();
    this.start();
  }

  override close(): void {
    super.close();
    this.#repair.cancel();
  }

  onGap(): void {
    this.#state = 'joining';
    this.resume = this.resume !== false;
    this.cursors?.close();
    this.cursors = undefined;
    this.conflater?.clear();
  }

  /** A state that was built under other rights must not be resumed, so cursors are signed for the rights too. */
  protected override get cursorHolder(): User | null {
    const { user } = this.subscriber;
    return user && { id: describeRights(user), roles: [], claims: {} };
  }

  protected override step(): MaybePromise<unknown> | 'idle' {
    return this.#isDue ? this.#sendSnapshot() : super.step();
  }

  protected override onJoined(): Promise<void> | undefined {
    this.#state = 'following';
    return super.onJoined();
  }

  protected override startAfresh(): undefined {
    const { subscriber } = this;
    const isFirst = !subscriber.isLive;
    if (this.resume) this.cursors = CursorTracker.open(subscriber.operation, this.readers, this.cursorHolder);
    this.#state = 'snapshot due';
    subscriber.goLive();
    // A cursor ahead of the snapshot would let a client resume that never got the snapshot.
    if (isFirst && this.resume) subscriber.operation.sendCursor(null, true);
  }

  protected override readonly onExecuted = (payload: Payload, { kind }: Trigger): void => {
    const isAnswer = !payload.hasErrors || (!payload.hasUnexpectedError && hasRootValue(payload));
    if (kind === 'snapshot') this.#snapshotHadErrors = payload.hasErrors;
    if (!isAnswer || (payload.hasErrors && !this.#snapshotHadErrors)) this.#scheduleRepair();
  };

  get #isDue(): boolean {
    return this.#state === 'snapshot due' || this.#state === 'repair due';
  }

  #makeDue(state: 'snapshot due' | 'repair due'): void {
    if (this.#state !== 'following') return;
    this.#state = state;
    this.wake();
  }

  async #sendSnapshot(): Promise<void> {
    const { subscriber, conflater } = this;
    await conflater?.pause();
    await subscriber.operation.whenWritable(conflater !== undefined);
    await subscriber.whenAdmitted();
    // Events may have gone missing meanwhile. Another snapshot is then due once the topics are joined again.
    if (this.#isDue && !subscriber.ended) await this.#deliverSnapshot();
    conflater?.resume();
  }

  async #deliverSnapshot(): Promise<void> {
    const { subscriber, cursors } = this;
    const isRepair = this.#state === 'repair due';
    this.#state = 'following';
    this.#repair.cancel();
    cursors?.signFor(this.cursorHolder);
    try {
      const options = { cursor: () => cursors?.cursor(), onExecuted: this.onExecuted };
      const outcome = await deliver(subscriber, new Trigger('snapshot'), options);
      if (outcome === 'interrupted') this.#makeDue('snapshot due');
    } catch (error) {
      if (!isRepair || isFinal(error)) throw error;
      // Formatting an unexpected error logs it.
      subscriber.pipeline.errors.format([error]);
      this.#scheduleRepair();
    }
  }

  /** The client's state now has a hole, which no resume must carry over. */
  #scheduleRepair(): void {
    const now = performance.now();
    if (now - this.#failedAt > 2 * MAX_RETRY_DELAY_MS) this.#repair.reset();
    this.#failedAt = now;
    this.cursors?.signFor(NOBODY);
    this.#repair.schedule();
  }
}

function hasRootValue(payload: Payload): boolean {
  const { data } = payload.toObject();
  return Object.values(data ?? {}).some((value) => value !== null);
}

/** A denial, or an error that the application meant for the client. */
function isFinal(error: unknown): boolean {
  return error instanceof GraphQLError && error.extensions.code !== 'EXECUTION_TIMEOUT';
}

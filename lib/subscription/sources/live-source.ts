import { createHash } from 'node:crypto';
import type { Payload } from '../../../protocol/payload.js';
import type { Place } from '../../pubsub/topic-readers.js';
import { type Consumer, isOutage } from '../../pubsub/topic-log.js';
import { setBoundedTimeout } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { Slices } from '../../support/slices.js';
import type { Feed, Manner, Subscriber } from './source.js';
import type { Round, Rounds } from './live-result-cache.js';

const NOTHING_SEEN = -1;

/** The events of one turn cause one execution, and thousands of subscribers take several turns. */
const executions = new Slices(setImmediate);
const digests = new WeakMap<Payload, string>();

/** Executes a field again whenever its topics say that the state has changed, and sends what differs from the last. */
export class LiveFeed implements Feed, Consumer, Manner {
  /** By the topics' clock: the last change that concerns it, and the version of the last round that it took. */
  #needed = 0;
  #seen = NOTHING_SEEN;
  /** Whatever it has missed, its next round makes up for. */
  #stage: 'joining' | 'rejoining' | 'joined' = 'joining';
  #asking = false;
  /** A round is scheduled, waits for the throttle or the client, or is under way. */
  #busy = false;
  #timer: NodeJS.Timeout | undefined;
  #round: Round | undefined;
  /** Of the last result that was sent, and of the one on its way. */
  #sentDigest: string | undefined;
  #digest: string | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    readonly place: Place,
    private readonly wantsCursor: boolean,
    private readonly rounds: Rounds,
  ) {
    subscriber.operation.paced = true;
    place.claim(this);
  }

  start(): void {
    this.wake();
  }

  rightsChanged(): void {
    this.rounds.end(this);
    this.#seen = NOTHING_SEEN;
    this.#schedule();
  }

  close(): void {
    this.place.close();
    clearTimeout(this.#timer);
  }

  wake(): void {
    try {
      this.#listen();
      this.#schedule();
    } catch (error) {
      this.subscriber.fail(error);
    }
  }

  /** The round itself has no filter: that has been asked about the events. */
  filter(): undefined {}

  shape(payload: Payload): Payload | undefined {
    if (payload.hasErrors) this.#round!.failed = true;
    if (!digests.has(payload))
      digests.set(payload, createHash('sha256').update(payload.json).digest('base64'));
    this.#digest = digests.get(payload);
    return this.#digest === this.#sentDigest ? void payload.release() : payload;
  }

  work(): true {
    this.#guard(() => this.#run());
    return true;
  }

  #listen(): void {
    const { place, subscriber } = this;
    const { operation } = subscriber;
    const ending = place.ending;
    if (ending === null) return this.#busy ? undefined : operation.complete();
    if (ending) {
      if (this.#stage !== 'joining') this.#stage = 'rejoining';
      else if (isOutage(ending)) return operation.fail(ending);
      return place.rejoin();
    }
    if (!place.isFixed) return;
    if (this.#stage === 'joining') {
      subscriber.goLive();
      if (this.wantsCursor) operation.sendCursor(null, true);
    }
    if (this.#stage !== 'joined' || !subscriber.reading.filter || place.overflow) this.#needed = place.skip();
    this.#stage = 'joined';
    for (let index; !this.#asking && (index = place.next()) >= 0;) {
      const slot = place.take(index);
      const heard = andThen(subscriber.wants(slot), (wanted) => {
        if (wanted) this.#needed = Math.max(this.#needed, slot.at);
      });
      if (!isThenable(heard)) continue;
      this.#asking = true;
      heard.then(
        () => ((this.#asking = false), this.wake()),
        (error: unknown) => subscriber.fail(error),
      );
    }
  }

  #schedule(): void {
    if (
      this.#busy ||
      this.#stage !== 'joined' ||
      this.#needed <= this.#seen ||
      this.subscriber.operation.ended
    )
      return;
    this.#busy = true;
    executions.add(this);
  }

  #run(): MaybePromise<unknown> {
    const { subscriber, rounds } = this;
    if (subscriber.operation.ended) return;
    const lagging = subscriber.operation.whenCaughtUp();
    if (lagging) return lagging;

    const owner = subscriber.group ?? this;
    const isJoiner = this.#seen === NOTHING_SEEN;
    const latest = rounds.latestOf(owner);
    let round = latest;
    // Members take each other's rounds, so that one throttle holds for the whole group.
    if (!round || (isJoiner && round.failed) || round.version < this.#needed) {
      const pause =
        round && !isJoiner ? round.startedAt + subscriber.reading.throttle! - performance.now() : 0;
      if (pause <= 0) round = rounds.begin(owner);
      else if (round!.version <= this.#seen) return this.#sleep(pause);
    }
    this.#round = round!;
    this.#seen = round!.version;
    const delivery = subscriber.deliver(round!.occasion, undefined, this);
    // Only now, or the time that a compile takes before the resolver would come off the next wait.
    if (round !== latest) round!.startedAt = performance.now();
    return andThen(delivery, (sent) => {
      this.#round = undefined;
      if (sent) this.#sentDigest = this.#digest;
    });
  }

  #sleep(delay: number): Promise<void> {
    return new Promise((resolve) => (this.#timer = detached(() => setBoundedTimeout(resolve, delay))));
  }

  #guard(step: () => MaybePromise<unknown>): void {
    const done = (): void => {
      this.#busy = false;
      this.wake();
    };
    try {
      const pending = step();
      if (isThenable(pending)) pending.then(done, (error: unknown) => this.subscriber.fail(error));
      else done();
    } catch (error) {
      this.subscriber.fail(error);
    }
  }
}

import { tick } from '../../pubsub/clock.js';
import { Attendance } from '../../pubsub/presence/attendance.js';
import type { Subscriber } from '../subscriber.js';
import type { Watcher } from './dependencies.js';
import type { Freshness } from './freshness.js';
import type { TopicChanges } from './topic-changes.js';
import type { LiveTrigger } from './trigger.js';

/** Makes a live source's subscriber a member of its presence topic, and gives each execution the members. */
export class LivePresence {
  #attendance: Attendance | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    private readonly topics: TopicChanges,
    private readonly freshness: Freshness,
    private readonly source: Watcher,
  ) {}

  /** Nothing may be executed meanwhile, since the list would lack members, or the subscriber itself. */
  get isJoining(): boolean {
    return this.#attendance?.isReady === false;
  }

  /** Takes up the subscriber's present admission. A member that it names again stays as it is. */
  follow(): void {
    const { subscriber } = this;
    const call = subscriber.options.presence;
    if (subscriber.ended) return;
    if (call && this.#attendance?.isSameMember(call)) {
      this.#attendance.update(call).catch((error: unknown) => subscriber.fail(error));
      return;
    }
    this.#attendance?.end('revoked');
    this.#attendance = undefined;
    if (call === undefined) return;
    const attendance = new Attendance(call, this.topics.whenStarted());
    const onReady = (): void => {
      if (call.key !== undefined) this.freshness.requireExecution({ at: tick(), cause: 'start' });
      this.source.wake();
    };
    this.#attendance = attendance;
    attendance.ready.then(onReady, (error: unknown) => {
      if (this.#attendance === attendance) subscriber.fail(error);
    });
  }

  setParentOf(trigger: LiveTrigger): void {
    const attendance = this.#attendance;
    if (attendance) trigger.pin(() => attendance.members);
  }

  close(): void {
    const { operation, request } = this.subscriber;
    // A subscription that ends while it is being admitted again has been turned away.
    this.#attendance?.end(operation.request === request ? 'ended' : 'revoked');
    this.#attendance = undefined;
  }
}

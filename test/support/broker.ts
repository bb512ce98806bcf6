import { setTimeout as sleep } from 'node:timers/promises';
import type { ExecutionContext } from 'ava';
import type { Broker, HistoryLimits, TopicHead, TopicListener } from '../../lib/broker/broker.js';

const HISTORY: HistoryLimits = { size: 1000, ttl: 120_000, maxBytes: 64 * 1024 * 1024 };

/** Waits for a condition that nothing announces. */
export async function until(condition: () => unknown, timeout = 15_000) {
  const deadline = performance.now() + timeout;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${condition}`);
    await sleep(5);
  }
}

/** The numbers from `first` to `last`, both included. */
export function range(first: number, last: number) {
  return Array.from({ length: last - first + 1 }, (_, i) => first + i);
}

/** A listener that keeps what it hears, and throws if the broker calls it out of turn. */
export class Recorder implements TopicListener {
  head!: TopicHead;
  readonly events: unknown[] = [];
  isLost = false;

  start(head: TopicHead) {
    if (this.head || this.isLost) throw new Error('start came out of turn');
    this.head = head;
  }

  event(event: unknown) {
    if (!this.head || this.isLost) throw new Error('event came out of turn');
    this.events.push(event);
  }

  lost() {
    if (this.isLost) throw new Error('lost came twice');
    this.isLost = true;
  }

  /** All events, once there are at least `count` or no more can come. */
  async heard(count: number) {
    await until(() => this.events.length >= count || this.isLost);
    return this.events;
  }
}

/** Opens a broker on a host that records, and closes it after the test. */
export function openBroker(t: ExecutionContext, broker: Broker, history?: Partial<HistoryLimits>) {
  const logs: string[] = [];
  const disconnected: string[] = [];
  const log = (details: object, message: string) => logs.push(`${message} ${JSON.stringify(details)}`);
  broker.open({
    history: history && { ...HISTORY, ...history },
    logger: { warn: log, error: log },
    disconnectUser: (id) => disconnected.push(id),
  });
  t.teardown(() => broker.close());

  function subscribe(topic: string) {
    const recorder = new Recorder();
    broker.subscribe(topic, recorder);
    return recorder;
  }

  return {
    broker,
    logs,
    disconnected,
    subscribe,
    /** Subscribes, and waits for `start`. */
    async listen(topic: string) {
      const recorder = subscribe(topic);
      await until(() => recorder.head);
      return recorder;
    },
    /** Publishes all the events in one tick. */
    async publish(topic: string, ...events: unknown[]) {
      await Promise.all(events.map((event) => broker.publish(topic, event)));
    },
  };
}

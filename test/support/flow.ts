import { setTimeout as sleep } from 'node:timers/promises';
import type { ExecutionContext } from 'ava';
import type { Broker } from '../../lib/broker/broker.js';
import type { Recorder } from './broker.js';

/** Publishes 1, 2, 3… to each topic every few milliseconds, without waiting for answers, until it is stopped. */
export function flow(t: ExecutionContext, broker: Broker, topics: string[]) {
  const rejected = new Map(topics.map((topic) => [topic, new Set<number>()]));
  const answers: Promise<unknown>[] = [];
  let count = 0;
  let isRunning = true;
  const done = (async () => {
    for (; isRunning; await sleep(5)) {
      const n = ++count;
      for (const topic of topics)
        answers.push(broker.publish(topic, n).catch(() => rejected.get(topic)!.add(n)));
    }
    await Promise.all(answers);
  })();
  const stop = () => ((isRunning = false), done);
  t.teardown(stop);

  return {
    stop,
    sent: () => count,
    rejected: (topic: string) => [...rejected.get(topic)!],
    /** Each repeat or step back in what a listener heard, and each gap that no rejected publish explains. */
    faultsIn(topic: string, listener: Recorder) {
      const events = listener.events as number[];
      return events.slice(1).flatMap((n, i) => {
        let expected = events[i] + 1;
        while (expected < n && rejected.get(topic)!.has(expected)) expected++;
        return n === expected ? [] : `${n} after ${events[i]}`;
      });
    },
  };
}

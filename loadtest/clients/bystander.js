// Runs in a process of its own, since the one that reads a fan-out would itself keep an answer waiting.
import { setTimeout as sleep } from 'node:timers/promises';
import { answerTo, queries } from '../app/operations.js';
import { SocketCaller } from './callers.js';

const PAUSE_MS = 1;

/** A client with nothing to do with the fan-out, which keeps asking a small query while it watches. */
export async function start({ port }) {
  const [request] = queries.small;
  const exchange = { request, answer: await answerTo(request) };
  const caller = new SocketCaller(port);
  await caller.open();
  let isWatching = false;
  let watch;

  async function longestWait() {
    let longest = 0;
    while (isWatching) {
      const askedAt = performance.now();
      await caller.run(0, () => exchange);
      longest = Math.max(longest, performance.now() - askedAt);
      await sleep(PAUSE_MS);
    }
    return longest;
  }

  return {
    warmUp: (duration) => caller.run(performance.now() + duration, () => exchange),
    watch() {
      isWatching = true;
      watch = longestWait();
    },
    /** Resolves to the longest wait for an answer since `watch`, in milliseconds. */
    stopWatching() {
      isWatching = false;
      return watch;
    },
  };
}

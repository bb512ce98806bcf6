import type { BodyReceiver } from './port.js';

const EMPTY = Buffer.alloc(0);

/**
 * Gathers a body, and calls `done` once: with its bytes, which are valid during the call, or with nothing as soon as
 * the body is over `limit`. The rest is then read and dropped, since closing could lose the client its answer.
 */
export function gatherBody(limit: number, done: (bytes: Uint8Array | undefined) => void): BodyReceiver {
  let received = EMPTY;
  let size = 0;
  return (chunk, isLast) => {
    const start = size;
    if (start > limit) return;
    size += chunk.length;
    if (size > limit) return done(undefined);
    if (isLast && start === 0) return done(chunk);
    // The buffer doubles as needed. A list of chunks would cost an object for each byte that is sent alone.
    if (size > received.length) received = Buffer.concat([received], Math.min(size * 2, limit));
    received.set(chunk, start);
    if (!isLast) return;
    const whole = received.subarray(0, size);
    received = EMPTY;
    done(whole);
  };
}

import { setBoundedTimeout } from './deadlines.js';
import { detached } from './detached.js';

export interface Timer {
  cancel(): void;
}

/** Time, for code that a simulation also runs in time of its own. */
export interface Clock {
  /** Milliseconds that never go back. They mean nothing to another node. */
  now(): number;
  /** Milliseconds since 1970. Nodes disagree about it, so it may label things, and must decide nothing. */
  wallTime(): number;
  /** Holds no process open, unless it `isAwaited`. A delay of 0 is the end of this turn of the event loop. */
  after(delay: number, callback: () => void, isAwaited?: boolean): Timer;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  after: (delay, callback, isAwaited = false) =>
    detached(() => {
      // After a stall, timers fire before sockets are read. The immediate lets a waiting answer come first.
      let immediate: NodeJS.Immediate | undefined;
      const finishTurn = (): void => {
        immediate = setImmediate(callback);
      };
      const timeout = delay > 0 ? setBoundedTimeout(finishTurn, delay) : undefined;
      if (timeout === undefined) finishTurn();
      else if (isAwaited) timeout.ref();
      return {
        cancel(): void {
          clearTimeout(timeout);
          clearImmediate(immediate);
        },
      };
    }),
};

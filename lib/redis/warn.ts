import { detached } from '../support/detached.js';
import type { Logger } from '../support/logger.js';

/** False if the message was left out. */
export type Warn = (details: object, message: string) => boolean;

const QUIET_PERIOD = 1000;

/** Logs each message at most once a second, since one fault can strike every event of every topic. */
export function throttledWarn(logger: () => Logger): Warn {
  const recent = new Map<string, { readonly at: number; suppressed: number }>();
  return (details, message) => {
    const at = performance.now();
    const last = recent.get(message);
    if (last && at - last.at < QUIET_PERIOD) {
      last.suppressed++;
      return false;
    }
    recent.set(message, { at, suppressed: 0 });
    const all = last?.suppressed ? { ...details, suppressed: last.suppressed } : details;
    try {
      detached(() => logger().warn(all, message));
    } catch {
      // A broken logger must not stop a recovery halfway, and there is nowhere else to say so.
    }
    return true;
  };
}

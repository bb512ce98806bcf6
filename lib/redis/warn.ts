import type { Logger } from '../support/logger.js';

export type Warn = (details: object, message: string) => void;

const QUIET_PERIOD = 1000;

/** Logs each message at most once a second, since one fault can strike every event of every topic. */
export function throttledWarn(logger: () => Logger): Warn {
  const recent = new Map<string, { readonly at: number; suppressed: number }>();
  return (details, message) => {
    const at = performance.now();
    const last = recent.get(message);
    if (last && at - last.at < QUIET_PERIOD) {
      last.suppressed++;
      return;
    }
    recent.set(message, { at, suppressed: 0 });
    logger().warn(last?.suppressed ? { ...details, suppressed: last.suppressed } : details, message);
  };
}

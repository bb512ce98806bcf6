import { detached } from '../../support/detached.js';
import { LogThrottle } from '../../support/log-throttle.js';
import type { Logger } from '../../support/logger.js';

/** Gives false if the warning was suppressed. What varies goes in `details`, so that the messages are few. */
export type Warn = (details: object, message: string) => boolean;

const QUIET_PERIOD_MS = 1000;

/** Logs each message at most once a second, since one fault can strike every event of every topic. */
export function rateLimitedWarn(logger: () => Logger): Warn {
  const throttle = new LogThrottle(QUIET_PERIOD_MS);
  return (details, message) => {
    const fields = throttle.admit(message, details);
    if (fields === undefined) return false;
    try {
      detached(() => logger().warn(fields, message));
    } catch {
      // A broken logger must not stop a recovery halfway, and there is nowhere else to report its error.
    }
    return true;
  };
}

/** Logs each message only once, for a lasting trait of the store that each new connection would find again. */
export function onceOnly(warn: Warn): Warn {
  const logged = new Set<string>();
  return (details, message) => {
    if (logged.has(message)) return false;
    logged.add(message);
    return warn(details, message);
  };
}

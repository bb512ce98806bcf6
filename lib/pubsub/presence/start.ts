import { randomUUID } from 'node:crypto';
import type { Broker } from '../../broker/broker.js';
import { memoryBroker } from '../../broker/memory-broker.js';
import type { Logger } from '../../support/logger.js';
import { systemClock } from '../../support/timers.js';
import { Tracker } from './tracker.js';

const DEFAULT_GRACE_MS = 5000;
const DEFAULT_NODE_TIMEOUT_MS = 15_000;

export interface PresenceOptions {
  /** How long a member stays after its last subscription has ended, in milliseconds. Default: 5,000. */
  readonly grace?: number | undefined;
  /** A dead node's members go within this time, in milliseconds. Default: 15,000. */
  readonly nodeTimeout?: number | undefined;
}

/** `broker` is undefined for a pub/sub that has no other nodes. */
export function startTracker(
  { grace = DEFAULT_GRACE_MS, nodeTimeout = DEFAULT_NODE_TIMEOUT_MS }: PresenceOptions,
  broker: Broker | undefined,
  logger: Logger,
  charge: (bytes: number) => void,
): Tracker {
  let hasWarned = false;
  const onUnreadable = (): void => {
    if (hasWarned) return;
    hasWarned = true;
    logger.warn(
      {},
      'Presence skips messages that it cannot read. Another node may run a much later release.',
    );
  };
  return new Tracker({
    id: randomUUID(),
    broker: broker ?? privateBroker(logger),
    hasPeers: broker !== undefined,
    clock: systemClock,
    grace,
    nodeTimeout,
    charge,
    onUnreadable,
  });
}

/** It keeps no history, so presence pushes none of the application's events out. */
function privateBroker(logger: Logger): Broker {
  const broker = memoryBroker();
  broker.open({ history: undefined, logger, disconnectUser() {} });
  return broker;
}

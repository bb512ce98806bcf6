import type { Broker } from '../../broker/broker.js';
import type { Clock } from '../../support/timers.js';
import { type Body, type Message, readMessage, VERSION } from './messages.js';

export interface NodeOptions {
  /** New at each start of the process. */
  readonly id: string;
  readonly broker: Broker;
  readonly clock: Clock;
  /** False if the broker reaches no other node, so that there is nobody to wait for or to watch. */
  readonly hasPeers: boolean;
  readonly grace: number;
  readonly nodeTimeout: number;
  /** Counts memory. Negative bytes give memory back. */
  charge(bytes: number): void;
  /** Hears of each message that this release cannot read. */
  onUnreadable(): void;
}

/** Resolves to whether the broker took the message. A broker logs its own outage. */
export async function send({ id, broker }: NodeOptions, topic: string, body: Body): Promise<boolean> {
  try {
    await broker.publish(topic, { version: VERSION, node: id, ...body } satisfies Message);
    return true;
  } catch {
    return false;
  }
}

export function receive(node: NodeOptions, event: unknown): Message | undefined {
  const message = readMessage(event);
  if (message === undefined) node.onUnreadable();
  return message;
}

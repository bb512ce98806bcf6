import { randomUUID } from 'node:crypto';
import type { BrokerHost } from '../realtime/broker.js';
import { decodeEvent, encodeEvent } from './codec.js';
import { type Link, LinkDownError } from './link.js';
import type { Names } from './names.js';
import { READ_ORDERS, SEND_ORDER } from './scripts.js';
import type { Warn } from './warn.js';

/** The order's id in the stream, which is empty if Redis had no room to keep it. */
const HEADER = /^(\d{1,20}-\d{1,20})?:/;
const MAX_HEADER_BYTES = 42;

interface DisconnectsParts {
  readonly commands: Link;
  readonly subscriber: Link;
  readonly names: Names;
  readonly host: BrokerHost;
  readonly warn: Warn;
}

/** Carries `disconnectUser` between nodes. Redis keeps the orders for a while, for a node that was cut off. */
export class Disconnects {
  readonly #parts: DisconnectsParts;
  readonly #node = randomUUID();
  readonly #born = performance.now();
  /** Every order up to this id has been obeyed. Empty until there is one. */
  #last = '';
  /** Set while orders may have gone unheard. A new object for each outage, so that a late reply ends only its own. */
  #outage: object | undefined = {};

  constructor(parts: DisconnectsParts) {
    this.#parts = parts;
  }

  async send(user: string): Promise<void> {
    const { commands, names } = this.#parts;
    const order = encodeEvent({ from: this.#node, user });
    if (commands.isStarting) await commands.started;
    await commands.run((client) => client.eval(SEND_ORDER, 1, names.orders, names.control, order));
  }

  receive(message: Buffer): void {
    const [header, id] = HEADER.exec(message.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [''];
    if (this.#obey(message.subarray(header.length)) && id && !this.#outage) this.#last = id;
  }

  /** The subscriber's connection is gone. */
  interrupted(): void {
    this.#outage = {};
  }

  /** Obeys what was missed, once both links are up. Call it before any replay, so that no event gets there first. */
  async catchUp(): Promise<void> {
    const { commands, subscriber, names, warn } = this.#parts;
    const outage = this.#outage;
    if (!outage || !subscriber.isUp) return;
    const age = Math.floor(performance.now() - this.#born);
    try {
      const entries = (await commands.run((client) =>
        client.callBuffer('eval', [READ_ORDERS, 1, names.orders, this.#last, age]),
      )) as [id: Buffer, fields: Buffer[]][];
      for (const [id, [, order]] of entries) {
        this.#last = id.toString();
        this.#obey(order);
      }
      if (this.#outage === outage) this.#outage = undefined;
    } catch (error) {
      // A link that comes back leads here again.
      if (error instanceof LinkDownError) return;
      warn({ reason: (error as Error).message }, 'Could not read which users were disconnected meanwhile.');
    }
  }

  #obey(order: Buffer): boolean {
    const { from, user } = (decodeEvent(order)?.event ?? {}) as Record<string, unknown>;
    if (typeof from !== 'string' || typeof user !== 'string') {
      this.#parts.warn({}, 'Ignored an unreadable message on the Redis control channel.');
      return false;
    }
    if (from !== this.#node) this.#parts.host.disconnectUser(user);
    return true;
  }
}

import type { Disconnects } from './disconnects.js';
import { type Link, LinkDownError } from './link.js';
import type { Names } from './names.js';
import { MAX_ORDERS, READ_ORDERS, SEND_ORDER } from './scripts.js';
import type { Warn } from './warn.js';

/** The order's id in the stream, which is empty if Redis had no room to keep it. */
const HEADER = /^(\d{1,20}-\d{1,20})?:/;
const MAX_HEADER_BYTES = 42;

interface OrdersParts {
  readonly commands: Link;
  readonly names: Names;
  readonly disconnects: Disconnects;
  readonly warn: Warn;
}

/** Carries the orders of `disconnectUser` through one Redis, which keeps them for a node that was cut off. */
export class Orders {
  readonly #parts: OrdersParts;
  /** Every order up to this id has been obeyed. Empty until there is one. */
  #last = '';
  /** Set while orders may have gone unheard. A new object for each outage, so that a late reply ends only its own. */
  #outage: { isBeingRead?: boolean } | undefined = {};

  constructor(parts: OrdersParts) {
    this.#parts = parts;
  }

  get areObeyed(): boolean {
    return !this.#outage;
  }

  async send(order: Buffer): Promise<void> {
    const { commands, names } = this.#parts;
    if (commands.isStarting) await commands.started;
    await commands.run((client) => client.eval(SEND_ORDER, 1, names.orders, names.control, order));
  }

  receive(message: Buffer): void {
    const [header, id] = HEADER.exec(message.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [''];
    if (this.#parts.disconnects.obey(message.subarray(header.length)) && id && !this.#outage) this.#last = id;
  }

  /** The subscriber's connection is gone. */
  interrupted(): void {
    this.#outage = {};
  }

  /** Obeys what was missed. Call it while the control channel is heard. True if this call ended an outage. */
  async catchUp(): Promise<boolean> {
    const { commands, names, disconnects, warn } = this.#parts;
    const outage = this.#outage;
    if (!outage || outage.isBeingRead) return false;
    outage.isBeingRead = true;
    const age = Math.floor(performance.now() - disconnects.born);
    try {
      const entries = (await commands.run((client) =>
        client.callBuffer('eval', [READ_ORDERS, 1, names.orders, this.#last, age]),
      )) as [id: Buffer, fields: Buffer[]][];
      if (entries.length >= MAX_ORDERS) {
        warn(
          { kept: MAX_ORDERS },
          'Redis keeps only the latest calls of disconnectUser. Earlier users may still be connected.',
        );
      }
      for (const [id, [, order]] of entries) {
        this.#last = id.toString();
        disconnects.obey(order);
      }
      if (this.#outage === outage) this.#outage = undefined;
    } catch (error) {
      if (!(error instanceof LinkDownError)) {
        warn({ reason: (error as Error).message }, 'Could not read which users were disconnected meanwhile.');
      }
    }
    outage.isBeingRead = false;
    return this.areObeyed;
  }
}

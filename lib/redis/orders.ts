import type { Redis } from 'ioredis';
import type { Disconnects } from './disconnects.js';
import { type Link, LinkDownError, RefusalError } from './link.js';
import type { Names } from './names.js';
import { MAX_ORDERS, READ_ORDERS, SEND_ORDER } from './scripts.js';
import type { Warn } from './warn.js';

/** The order's id in the stream, which is empty if Redis had no room to keep it. */
const HEADER = /^(\d{1,20}-\d{1,20})?:/;
const MAX_HEADER_BYTES = 42;
/** On a cluster, how far back a node reads. It may have forgotten that it obeyed older orders. */
const MAX_AGE = 3_600_000;

interface OrdersParts {
  readonly commands: Link<Redis>;
  readonly names: Names;
  readonly streams: () => string[];
  readonly disconnects: Disconnects;
  readonly warn: Warn;
}

/** Carries the orders of `disconnectUser` through one Redis, which keeps them for a node that was cut off. */
export class Orders {
  readonly #parts: OrdersParts;
  /** Every order up to this id has been obeyed. Empty until there is one, and on a cluster, which has many streams. */
  #last = '';
  /** Set while orders may have gone unheard. A new object for each outage, so that a late reply ends only its own. */
  #outage: { isBeingRead?: boolean } | undefined = {};

  constructor(parts: OrdersParts) {
    this.#parts = parts;
  }

  get areObeyed(): boolean {
    return !this.#outage;
  }

  async send(stream: string, order: Buffer): Promise<void> {
    const { commands, names } = this.#parts;
    if (commands.isStarting) await commands.started;
    await commands.run((client) => client.eval(SEND_ORDER, 1, stream, names.control, order));
  }

  receive(message: Buffer): void {
    const [header, id] = HEADER.exec(message.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [''];
    const outcome = this.#parts.disconnects.obey(message.subarray(header.length));
    if (outcome !== 'unreadable' && id && !this.#outage) this.#passed(id);
  }

  /** The subscriber's connection is gone. */
  interrupted(): void {
    this.#outage = {};
  }

  /** Obeys what was missed. Call it while the control channel is heard. True if this call ended an outage. */
  async catchUp(): Promise<boolean> {
    const outage = this.#outage;
    if (!outage || outage.isBeingRead) return false;
    outage.isBeingRead = true;
    try {
      await Promise.all(this.#parts.streams().map((stream) => this.#read(stream)));
      if (this.#outage === outage) this.#outage = undefined;
    } catch (error) {
      if (!(error instanceof LinkDownError)) {
        this.#parts.warn(
          { reason: (error as Error).message },
          'Could not read which users were disconnected meanwhile.',
        );
      }
    }
    outage.isBeingRead = false;
    return this.areObeyed;
  }

  async #read(stream: string): Promise<void> {
    const { commands, names, disconnects, warn } = this.#parts;
    const age = Math.min(
      Math.floor(performance.now() - disconnects.born),
      names.isSharded ? MAX_AGE : Infinity,
    );
    const entries = (await commands
      .run((client) => client.callBuffer('eval', [READ_ORDERS, 1, stream, this.#last, age]))
      .catch((error: unknown) => {
        // Its slot is being moved, and the key is not here. Every other primary has the same orders.
        if (error instanceof RefusalError && error.code === 'ASK') return [];
        throw error;
      })) as [id: Buffer, fields: Buffer[]][];
    const outcomes = entries.map(([id, [, order]]) => {
      this.#passed(id.toString());
      return disconnects.obey(order);
    });
    if (outcomes.length >= MAX_ORDERS && outcomes[0] === 'new') {
      warn(
        { kept: MAX_ORDERS },
        'Redis keeps only the latest calls of disconnectUser. Earlier users may still be connected.',
      );
    }
  }

  #passed(id: string): void {
    if (!this.#parts.names.isSharded) this.#last = id;
  }
}

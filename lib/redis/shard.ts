import type { Redis } from 'ioredis';
import { ignore } from '../support/maybe-promise.js';
import { Clock } from './clock.js';
import type { Disconnects } from './disconnects.js';
import type { Endpoint } from './endpoint.js';
import { inspect } from './inspect.js';
import { isRefusal, Link, LinkDownError } from './link.js';
import type { Names } from './names.js';
import { Orders } from './orders.js';
import type { Warn } from './warn.js';

const TICK = 1000;

export interface ShardOwner {
  message(channel: string, bytes: Buffer): void;
  /** Commands can be sent again, or topics heard. */
  recovered(): void;
  commandsDown(): void;
  /** The subscriber's connection is gone, and its channels with it. */
  subscriberDown(): void;
}

interface ShardParts {
  readonly endpoint: Endpoint;
  readonly names: Names;
  /** The channel by which this node gives notice of its history, if it has one. */
  readonly notice: string | undefined;
  readonly disconnects: Disconnects;
  readonly warn: Warn;
}

/** One Redis primary, over two connections. No topic is heard there until the orders that it keeps are obeyed. */
export class Shard {
  readonly commands: Link;
  readonly orders: Orders;
  clock = new Clock();
  /** The Redis process that the command connection leads to. An epoch does not outlive its process. */
  process = '';
  readonly #subscriber: Link;
  readonly #parts: ShardParts;
  readonly #owner: ShardOwner;
  readonly #timer: NodeJS.Timeout;

  constructor(parts: ShardParts, owner: ShardOwner) {
    const { endpoint, names, disconnects, warn } = parts;
    this.#parts = parts;
    this.#owner = owner;
    this.commands = new Link('command', endpoint, warn, {
      prepare: (client) => this.#prepareCommands(client),
      up: () => {
        void this.#catchUp();
        owner.recovered();
      },
      down: () => owner.commandsDown(),
    });
    this.#subscriber = new Link('subscriber', endpoint, warn, {
      prepare: (client) => this.#prepareSubscriber(client),
      up: () => void this.#catchUp(),
      down: () => {
        this.orders.interrupted();
        owner.subscriberDown();
      },
    });
    this.orders = new Orders({ commands: this.commands, names, disconnects, warn });
    this.commands.open();
    this.#subscriber.open();
    this.#timer = setInterval(() => {
      this.commands.run((client) => this.#readClock(client)).catch(ignore);
      void this.#catchUp();
    }, TICK);
  }

  get healthy(): boolean {
    return this.commands.isUp && this.#subscriber.isUp && this.orders.areObeyed;
  }

  async listen(channels: string[]): Promise<void> {
    this.#checkOrders();
    await this.#subscriber.run((client) => client.subscribe(...channels));
  }

  async unlisten(channels: string[]): Promise<void> {
    await this.#subscriber.run((client) => client.unsubscribe(...channels));
  }

  /** Resolves once every event and order that Redis had sent by now has arrived. */
  async ping(): Promise<void> {
    this.#checkOrders();
    await this.#subscriber.ping();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#subscriber.close();
    this.commands.close();
  }

  #checkOrders(): void {
    if (!this.orders.areObeyed) throw new LinkDownError('Redis is unavailable: this node is catching up');
  }

  async #catchUp(): Promise<void> {
    if (this.#subscriber.isUp && this.commands.isUp && (await this.orders.catchUp())) this.#owner.recovered();
  }

  async #prepareCommands(client: Redis): Promise<void> {
    this.process = await inspect(client, this.#parts.names, this.#parts.warn);
    this.clock = new Clock();
    await this.#readClock(client);
  }

  async #readClock(client: Redis): Promise<void> {
    const { clock } = this;
    const sent = performance.now();
    const [seconds, micros] = await client.time();
    clock.observe(Number(seconds) * 1e6 + Number(micros), sent, performance.now());
  }

  async #prepareSubscriber(client: Redis): Promise<void> {
    const { names, notice, warn } = this.#parts;
    const control = Buffer.from(names.control);
    client.on('messageBuffer', (channel: Buffer, bytes: Buffer) => {
      if (channel.equals(control)) this.orders.receive(bytes);
      else this.#owner.message(channel.toString(), bytes);
    });
    await client.subscribe(names.control);
    if (notice === undefined) return;
    // Redis lists sharded channels apart from the topics' plain ones, so publishers find a notice at once.
    await client.ssubscribe(notice).catch((error: Error) => {
      if (!isRefusal(error)) throw error;
      warn(
        { reason: error.message },
        'Redis refused SSUBSCRIBE, so give "history" to processes that only publish too.',
      );
    });
  }
}

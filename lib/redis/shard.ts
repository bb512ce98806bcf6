import type { Redis } from 'ioredis';
import { ignore } from '../support/maybe-promise.js';
import { type ChannelListener, Channels } from './channels.js';
import { Clock } from './clock.js';
import type { Disconnects } from './disconnects.js';
import type { Dialer } from './endpoint.js';
import { inspect } from './inspect.js';
import { isRefusal, Link, LinkDownError } from './link.js';
import type { Names } from './names.js';
import { Orders } from './orders.js';
import type { Warn } from './warn.js';

const TICK = 1000;

interface ShardOwner extends ChannelListener {
  /** Commands can be sent again, or topics heard. */
  recovered(): void;
  commandsDown(error: Error): void;
  /** The subscriber's connection is gone, and its channels with it. */
  deafened(): void;
}

interface ShardParts {
  readonly endpoint: Dialer;
  /** Those of any partition: what a shard needs of them is the same for all. */
  readonly names: Names;
  /** The keys in which this Redis may keep orders. */
  readonly streams: () => string[];
  readonly limits: number[] | undefined;
  readonly disconnects: Disconnects;
  readonly warn: Warn;
}

/** One Redis primary, over two connections. No topic is heard there until the orders that it keeps are obeyed. */
export class Shard {
  readonly commands: Link<Redis>;
  readonly orders: Orders;
  clock = new Clock();
  /** The Redis process that the command connection leads to. */
  process = '';
  /** Whether that process has never taken keys from a disk or from a primary, which may have been behind. */
  isFirstHand = false;
  readonly #subscriber: Link<Channels>;
  readonly #parts: ShardParts;
  readonly #owner: ShardOwner;
  readonly #timer: NodeJS.Timeout;

  constructor(parts: ShardParts, owner: ShardOwner) {
    const { endpoint, warn } = parts;
    this.#parts = parts;
    this.#owner = owner;
    this.commands = new Link('command', endpoint, warn, {
      prepare: (client) => this.#prepareCommands(client),
      up: () => {
        void this.#catchUp();
        owner.recovered();
      },
      down: (error) => owner.commandsDown(error),
    });
    this.#subscriber = new Link('subscriber', endpoint, warn, {
      prepare: (client) => this.#prepareSubscriber(client),
      up: () => void this.#catchUp(),
      down: () => {
        this.orders.interrupted();
        owner.deafened();
      },
    });
    this.orders = new Orders({ ...parts, commands: this.commands });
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
    const command = this.#parts.names.isSharded ? 'ssubscribe' : 'subscribe';
    await this.#subscriber.run((connection) => connection.send(command, channels));
  }

  async unlisten(channels: string[]): Promise<void> {
    const command = this.#parts.names.isSharded ? 'sunsubscribe' : 'unsubscribe';
    await this.#subscriber.run((connection) => connection.send(command, channels));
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
    if (!this.orders.areObeyed) throw new LinkDownError('this node is catching up');
  }

  async #catchUp(): Promise<void> {
    if (this.#subscriber.isUp && this.commands.isUp && (await this.orders.catchUp())) this.#owner.recovered();
  }

  async #prepareCommands(client: Redis): Promise<Redis> {
    const info = await inspect(client, this.#parts.names, this.#parts.warn);
    this.process = /^run_id:(\w+)/m.exec(info)?.[1] ?? '';
    const signs = ['second_repl_offset:-1', 'rdb_last_load_keys_loaded:0', 'aof_enabled:0'];
    this.isFirstHand = signs.every((sign) => info.includes(`\n${sign}\r`));
    this.clock = new Clock();
    await this.#readClock(client);
    return client;
  }

  async #readClock(client: Redis): Promise<void> {
    const { clock } = this;
    const sent = performance.now();
    const [seconds, micros] = await client.time();
    clock.observe(Number(seconds) * 1e6 + Number(micros), sent, performance.now());
  }

  async #prepareSubscriber(client: Redis): Promise<Channels> {
    const { names, limits, warn } = this.#parts;
    const channels = new Channels(client.stream, {
      message: (channel, bytes) => {
        if (channel === names.control) this.orders.receive(bytes);
        else this.#owner.message(channel, bytes);
      },
      left: (channel) => this.#owner.left(channel),
    });
    await channels.send('subscribe', [names.control]);
    if (!limits) return channels;
    // Redis lists plain and sharded channels apart. A notice is of the kind that topics are not, so it is quick to find.
    const command = names.isSharded ? 'subscribe' : 'ssubscribe';
    await channels.send(command, [names.notices + limits.join('-')]).catch((error: Error) => {
      if (!isRefusal(error)) throw error;
      warn(
        { reason: error.message },
        'Redis refused a channel, so give "history" to processes that only publish too.',
      );
    });
    return channels;
  }
}

import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import type { BrokerHost } from '../realtime/broker.js';
import { ignore } from '../support/maybe-promise.js';
import { decodeEvent, encodeEvent } from './codec.js';
import type { Endpoint } from './endpoint.js';
import { Feeds } from './feeds.js';
import { Link } from './link.js';
import type { Names } from './names.js';
import { Outbox } from './outbox.js';
import { Store } from './store.js';
import { throttledWarn, type Warn } from './warn.js';

const CLOSE_TIMEOUT = 2000;

/** This process's place among the nodes: its two connections, and the parts that use them. */
export class RedisNode {
  readonly commands: Link;
  readonly subscriber: Link;
  readonly store: Store;
  readonly outbox: Outbox;
  readonly feeds: Feeds;
  readonly #id = randomUUID();
  readonly #host: BrokerHost;
  readonly #names: Names;
  readonly #warn: Warn;

  constructor(endpoint: Endpoint, names: Names, host: BrokerHost) {
    const warn = throttledWarn(() => host.logger);
    this.#host = host;
    this.#names = names;
    this.#warn = warn;
    this.commands = new Link('command', endpoint, warn, {
      prepare: (client) => this.store.identify(client),
      up: () => {
        this.outbox.flush();
        this.feeds.checkAll();
      },
      down: () => this.outbox.fail(),
    });
    this.subscriber = new Link('subscriber', endpoint, warn, {
      prepare: (client) => this.#listen(client),
      up: () => this.feeds.checkAll(),
      down: () => this.feeds.disconnected(),
    });
    this.store = new Store(this.commands, names, host.history, warn);
    this.outbox = new Outbox(this.commands, this.store);
    this.feeds = new Feeds({
      subscriber: this.subscriber,
      store: this.store,
      outbox: this.outbox,
      names,
      warn,
    });
    this.commands.open();
    this.subscriber.open();
  }

  async disconnectUser(user: string): Promise<void> {
    const order = encodeEvent({ from: this.#id, user });
    if (this.commands.isStarting) await this.commands.started;
    await this.commands.run((client) => client.publish(this.#names.control, order));
  }

  async close(): Promise<void> {
    this.feeds.close();
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise((resolve) => (timer = setTimeout(resolve, CLOSE_TIMEOUT)));
    // The ping is answered after everything else that was sent. If it fails, there is nothing to wait for.
    const finished = this.outbox.drain().then(() => this.commands.ping());
    await Promise.race([finished.catch(ignore), deadline]);
    clearTimeout(timer);
    this.subscriber.close();
    this.commands.close();
    this.outbox.fail();
  }

  async #listen(client: Redis): Promise<void> {
    const control = Buffer.from(this.#names.control);
    client.on('messageBuffer', (channel: Buffer, bytes: Buffer) => {
      if (channel.equals(control)) this.#obey(bytes);
      else this.feeds.receive(channel.toString(), bytes);
    });
    await client.subscribe(this.#names.control);
  }

  #obey(bytes: Buffer): void {
    const { from, user } = (decodeEvent(bytes)?.event ?? {}) as Record<string, unknown>;
    if (typeof from !== 'string' || typeof user !== 'string') {
      this.#warn({}, 'Ignored an unreadable message on the Redis control channel.');
    } else if (from !== this.#id) {
      this.#host.disconnectUser(user);
    }
  }
}

import type { Redis } from 'ioredis';
import type { BrokerHost } from '../realtime/broker.js';
import { ignore } from '../support/maybe-promise.js';
import { Disconnects } from './disconnects.js';
import type { Endpoint } from './endpoint.js';
import { Feeds } from './feeds.js';
import { Link } from './link.js';
import type { Names } from './names.js';
import { Outbox } from './outbox.js';
import { Store } from './store.js';
import { throttledWarn } from './warn.js';

const CLOSE_TIMEOUT = 2000;

/** This process's place among the nodes: its two connections, and the parts that use them. */
export class RedisNode {
  readonly commands: Link;
  readonly subscriber: Link;
  readonly store: Store;
  readonly outbox: Outbox;
  readonly feeds: Feeds;
  readonly disconnects: Disconnects;
  readonly #names: Names;

  constructor(endpoint: Endpoint, names: Names, host: BrokerHost) {
    const warn = throttledWarn(() => host.logger);
    this.#names = names;
    this.commands = new Link('command', endpoint, warn, {
      prepare: (client) => this.store.identify(client),
      up: () => {
        this.outbox.flush();
        this.#recover();
      },
      down: () => this.outbox.fail(),
    });
    this.subscriber = new Link('subscriber', endpoint, warn, {
      prepare: (client) => this.#listen(client),
      up: () => this.#recover(),
      down: () => {
        this.disconnects.interrupted();
        this.feeds.disconnected();
      },
    });
    const { commands, subscriber } = this;
    this.disconnects = new Disconnects({ commands, subscriber, names, host, warn });
    this.store = new Store(commands, names, host.history, warn);
    this.outbox = new Outbox(commands, this.store);
    this.feeds = new Feeds({ subscriber, store: this.store, outbox: this.outbox, names, warn });
    commands.open();
    subscriber.open();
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
      if (channel.equals(control)) this.disconnects.receive(bytes);
      else this.feeds.receive(channel.toString(), bytes);
    });
    await client.subscribe(this.#names.control);
  }

  #recover(): void {
    void this.disconnects.catchUp();
    this.feeds.checkAll();
  }
}

import type { BrokerHost } from '../realtime/broker.js';
import { ignore } from '../support/maybe-promise.js';
import { Disconnects } from './disconnects.js';
import type { Endpoint } from './endpoint.js';
import { Feeds } from './feeds.js';
import type { Names } from './names.js';
import { Outbox } from './outbox.js';
import { Shard } from './shard.js';
import { limitsOf, Store } from './store.js';
import { throttledWarn } from './warn.js';

const CLOSE_TIMEOUT = 2000;

/** This process's place among the nodes: its connections, and the parts that use them. */
export class RedisNode {
  readonly shard: Shard;
  readonly store: Store;
  readonly outbox: Outbox;
  readonly feeds: Feeds;
  readonly #disconnects: Disconnects;

  constructor(endpoint: Endpoint, names: Names, host: BrokerHost) {
    const warn = throttledWarn(() => host.logger);
    const notice = host.history && names.notices + limitsOf(host.history).join('-');
    this.#disconnects = new Disconnects((id) => host.disconnectUser(id), warn);
    this.shard = new Shard(
      { endpoint, names, notice, disconnects: this.#disconnects, warn },
      {
        message: (channel, bytes) => this.feeds.receive(channel, bytes),
        recovered: () => {
          this.outbox.flush();
          this.feeds.checkAll();
        },
        commandsDown: () => this.outbox.fail(),
        subscriberDown: () => this.feeds.disconnected(),
      },
    );
    this.store = new Store(this.shard, names, host.history, warn);
    this.outbox = new Outbox(this.shard.commands, this.store);
    this.feeds = new Feeds({ subscriber: this.shard, store: this.store, outbox: this.outbox, names, warn });
  }

  disconnectUser(id: string): Promise<void> {
    return this.shard.orders.send(this.#disconnects.write(id));
  }

  async close(): Promise<void> {
    this.feeds.close();
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise((resolve) => (timer = setTimeout(resolve, CLOSE_TIMEOUT)));
    // The ping is answered after everything else that was sent. If it fails, there is nothing to wait for.
    const finished = this.outbox.drain().then(() => this.shard.commands.ping());
    await Promise.race([finished.catch(ignore), deadline]);
    clearTimeout(timer);
    this.shard.close();
    this.outbox.fail();
  }
}

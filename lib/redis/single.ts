import type { Endpoint } from './endpoint.js';
import { createNames, type Names } from './names.js';
import type { Argument, Placement, PlacementOwner, PlacementParts, Route, Target } from './placement.js';
import { Shard } from './shard.js';

/** Every topic on one Redis, which may be found through Sentinels. */
export class Single implements Placement, Route {
  readonly names: Names;
  readonly started: Promise<void>;
  readonly isSerial = false;
  readonly #shard: Shard;

  constructor(endpoint: Endpoint, parts: PlacementParts, owner: PlacementOwner) {
    const names = (this.names = createNames(parts.prefix, endpoint.db));
    this.#shard = new Shard(
      { ...parts, endpoint, names, streams: () => [names.orders] },
      {
        message: (channel, bytes) => owner.message(channel, bytes),
        left: (channel) => owner.left(channel),
        recovered: () => owner.recovered(0),
        commandsDown: (error) => owner.commandsDown(0, error),
        deafened: () => owner.deafened(0),
      },
    );
    this.started = this.#shard.commands.started;
  }

  get healthy(): boolean {
    return this.#shard.healthy;
  }

  get isStarting(): boolean {
    return this.#shard.commands.isStarting;
  }

  get outage(): Error | undefined {
    return this.#shard.commands.outage;
  }

  partitionOf(): number {
    return 0;
  }

  route(): Route {
    return this;
  }

  /** EVAL, not EVALSHA: a call that is retried after NOSCRIPT can fall behind a later one. */
  run(script: string, args: (target: Target) => Argument[]): Promise<unknown> {
    const { commands, process, clock } = this.#shard;
    return commands.run((client) =>
      client.callBuffer('eval', [script, 0, ...args({ writers: process, clock })]),
    );
  }

  listen(channels: string[]): Promise<void> {
    return this.#shard.listen(channels);
  }

  unlisten(channels: string[]): Promise<void> {
    return this.#shard.unlisten(channels);
  }

  ping(): Promise<void> {
    return this.#shard.ping();
  }

  sendOrder(order: Buffer): Promise<void> {
    return this.#shard.orders.send(this.names.orders, order);
  }

  settle(): Promise<void> {
    return this.#shard.commands.ping();
  }

  close(): void {
    this.#shard.close();
  }
}

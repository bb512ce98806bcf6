import type { Driver, DriverContext, Partition } from '../broker/remote/driver.js';
import type { Endpoint } from './endpoint.js';
import { createNames, topicId } from './names.js';
import { type Argument, RedisPartition, type ScriptTarget } from './partition.js';
import { Primary } from './primary.js';

/** The driver for one Redis, which may be found through Sentinels. It is also its own only partition. */
export class SingleDriver extends RedisPartition implements Driver {
  readonly isSerial = false;
  readonly topicId = topicId;
  readonly #primary: Primary;
  #scriptsAwaitingStart = 0;

  constructor(endpoint: Endpoint, prefix: string, context: DriverContext) {
    super(createNames(prefix, endpoint.db), context.history);
    this.#primary = new Primary({ dialer: endpoint, context, names: this.names, partitions: () => [this] });
  }

  get healthy(): boolean {
    return this.#primary.healthy;
  }

  get outage(): Error | undefined {
    return this.#primary.commands.outage;
  }

  partitionOf(): Partition {
    return this;
  }

  broadcast(message: Buffer): Promise<void> {
    return this.#primary.control.send(this.names.controlStream, message);
  }

  catchUp(): Promise<void> {
    return this.#primary.catchUp();
  }

  close(): void {
    this.#primary.close();
  }

  protected subscribe(channels: string[]): Promise<void> {
    return this.#primary.subscribe(channels);
  }

  protected unsubscribe(channels: string[]): Promise<void> {
    return this.#primary.unsubscribe(channels);
  }

  protected async evaluate(script: string, args: (target: ScriptTarget) => Argument[]): Promise<unknown> {
    const { commands } = this.#primary;
    // The count keeps a new script from overtaking those that waited for the first connection.
    if (commands.isStarting || this.#scriptsAwaitingStart > 0) {
      this.#scriptsAwaitingStart++;
      await commands.started;
      this.#scriptsAwaitingStart--;
    }
    const { runId, clock } = this.#primary;
    // EVALSHA would not do: a call that is retried after NOSCRIPT can fall behind a later call.
    return commands.run((client) =>
      client.callBuffer('eval', [script, 0, ...args({ trustedRunIds: runId, clock })]),
    );
  }
}

import { detached } from '../../support/detached.js';
import type { Broker, BrokerHost, TopicListener } from '../broker.js';
import type { OpenDriver } from './driver.js';
import { StoreClient } from './store-client.js';

type State =
  | { readonly kind: 'new' }
  | { readonly kind: 'open'; readonly client: StoreClient }
  | { readonly kind: 'closed'; readonly closed: Promise<void> };

/**
 * The broker for every store outside the process; `driver.ts` says what such a store must give. Work that outlives a
 * call starts outside the caller's async context, so that no timer or connection keeps a request's data.
 */
export class RemoteBroker implements Broker {
  readonly #storeName: string;
  readonly #openDriver: OpenDriver;
  #state: State = { kind: 'new' };

  /** `storeName` is the store as logs and errors call it, such as "Redis". */
  constructor(storeName: string, openDriver: OpenDriver) {
    this.#storeName = storeName;
    this.#openDriver = openDriver;
  }

  get healthy(): boolean {
    return this.#state.kind === 'open' && this.#state.client.healthy;
  }

  open(host: BrokerHost): void {
    if (this.#state.kind !== 'new') {
      throw new Error(`A ${this.#storeName} broker serves one pub/sub. Make another.`);
    }
    const client = detached(() => new StoreClient(this.#storeName, this.#openDriver, host));
    this.#state = { kind: 'open', client };
  }

  async publish(topic: string, event: unknown): Promise<void> {
    await this.#requireOpen().publish(topic, event);
  }

  subscribe(topic: string, listener: TopicListener): void {
    const state = this.#state;
    if (state.kind === 'open') detached(() => state.client.subscribe(topic, listener));
    else detached(() => listener.lost());
  }

  unsubscribe(topic: string): void {
    const state = this.#state;
    if (state.kind === 'open') detached(() => state.client.unsubscribe(topic));
  }

  async read(
    topic: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes?: number,
  ): Promise<unknown[] | undefined> {
    if (this.#state.kind !== 'open') return undefined;
    return this.#state.client.read(topic, epoch, after, until, maxBytes);
  }

  async disconnectUser(id: string): Promise<void> {
    await this.#requireOpen().disconnectUser(id);
  }

  close(): Promise<void> {
    const state = this.#state;
    if (state.kind === 'closed') return state.closed;
    const closed = state.kind === 'open' ? state.client.close() : Promise.resolve();
    this.#state = { kind: 'closed', closed };
    return closed;
  }

  #requireOpen(): StoreClient {
    const state = this.#state;
    if (state.kind === 'open') return state.client;
    throw new Error(`The ${this.#storeName} broker is ${state.kind === 'new' ? 'not open yet' : 'closed'}.`);
  }
}

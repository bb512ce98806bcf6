// What a worker and the primary say to each other, on a pipe of their own. The channel of `node:cluster` is left to
// Node.js and the application: it does not tell how much is unsent, and connections would wait there behind events.
import type { HistoryLimits, TopicHead } from '../broker/broker.js';
import type { EventRange, NumberedEvent, Publication } from '../broker/remote/driver.js';

/** A replacement loads the code that is installed when it starts, which may be newer than the primary's. */
export const PROTOCOL_VERSION = 1;

/** In a worker's environment, this holds `<version>:<the pipe's file descriptor>`. */
export const PIPE_VARIABLE = 'MOLINILLO_CLUSTER';

/** What `clusterBroker` asks of the store. A worker may have several brokers, and gives each a number. */
export interface StoreCalls {
  open(history: HistoryLimits | undefined): void;
  append(broker: number, batch: readonly Publication[]): void;
  /** Sends the broker these topics' events from now on, and gives their heads. */
  listen(broker: number, ids: readonly string[]): TopicHead[];
  /** As `listen`, but gives each head as it stood at `since`, by `machineTime`. */
  join(broker: number, topics: readonly { id: string; since: number }[]): (TopicHead | undefined)[];
  leave(broker: number, ids: readonly string[]): void;
  close(broker: number): void;
  read(range: EventRange, maxBytes: number): Buffer[] | undefined;
  broadcast(message: Buffer): void;
  ping(): void;
}

/** What `runCluster` in a worker tells and asks the primary. */
export interface LifecycleCalls {
  reservePort(request: PortRequest): Promise<number | undefined>;
  started(): void;
  failed(error: StartError): void;
}

export type Calls = StoreCalls & LifecycleCalls;

export interface PortRequest {
  readonly host: string;
  readonly port: number;
  readonly reusePort: boolean;
  /** For port 0, how often this worker has asked for a free port before. Otherwise 0. */
  readonly ordinal: number;
}

export interface StartError {
  readonly message: string;
  /** The error as `console.error` would print it, with its stack and its causes. */
  readonly printed: string;
}

/** The only message that a worker sends. A call with no `id` gets no reply. */
export interface Call {
  readonly id?: number;
  readonly method: keyof Calls;
  readonly args: readonly unknown[];
}

export type PrimaryMessage =
  | { readonly type: 'reply'; readonly id: number; readonly result: unknown }
  | ({ readonly type: 'event'; readonly topic: string } & NumberedEvent)
  | { readonly type: 'control'; readonly message: Buffer }
  /** The worker fell behind, so some events were not sent to it. */
  | { readonly type: 'gap' };

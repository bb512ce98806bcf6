import type { Clock } from './clock.js';
import type { Disconnects } from './disconnects.js';
import type { Names } from './names.js';
import type { Warn } from './warn.js';

export type Argument = string | number | Buffer;

/** The Redis that a script is about to be sent to. */
export interface Target {
  /** Its process, then any whose heads reached it whole, with spaces between. */
  readonly writers: string;
  readonly clock: Clock;
}

/** The way to one partition's keys and channels, wherever they are now. A call that cannot get there throws `LinkDownError`. */
export interface Route {
  readonly names: Names;
  /** While this holds, scripts are refused but publishes should wait. `started` resolves when it ends. */
  readonly isStarting: boolean;
  readonly started: Promise<void>;
  /** Whether each script waits for the reply to the one before. */
  readonly isSerial: boolean;
  /** Why a script would be refused at once, if it would. */
  readonly outage: Error | undefined;
  /** Scripts run in the order of the calls, and none twice. */
  run(script: string, args: (target: Target) => Argument[]): Promise<unknown>;
  listen(channels: string[]): Promise<void>;
  unlisten(channels: string[]): Promise<void>;
  /** Resolves once every event and order that Redis had sent by now has arrived. */
  ping(): Promise<void>;
}

/** Where topics live. They are divided into partitions, each wholly on one Redis. A single Redis is one partition. */
export interface Placement {
  readonly healthy: boolean;
  partitionOf(id: string): number;
  route(partition: number): Route;
  sendOrder(order: Buffer): Promise<void>;
  /** Resolves once every script that was sent has its answer. */
  settle(): Promise<unknown>;
  close(): void;
}

export interface PlacementOwner {
  message(channel: string, bytes: Buffer): void;
  left(channel: string): void;
  /** Scripts can be sent again, or topics heard. */
  recovered(partition: number): void;
  commandsDown(partition: number, error: Error): void;
  /** None of its channels is heard any more. */
  deafened(partition: number): void;
}

export interface PlacementParts {
  readonly prefix: string;
  /** Size, ttl and byte cap, if this node has history. */
  readonly limits: number[] | undefined;
  readonly disconnects: Disconnects;
  readonly warn: Warn;
}

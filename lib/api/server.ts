import type { UwsApp } from '../engine/uws/app-type.js';

export interface ListenOptions {
  /** 0 picks a free one. Default: 4000. */
  readonly port?: number | undefined;
  /** Default: `127.0.0.1`. In a container, use `0.0.0.0`. */
  readonly host?: string | undefined;
  /** Lets several processes listen on one port. */
  readonly reusePort?: boolean | undefined;
}

export interface ServerStats {
  /** Open now. */
  readonly sockets: number;
  /** Live now, on any transport. */
  readonly subscriptions: number;
  /** Under way now, subscriptions included. */
  readonly operations: number;
  /** Since the server was made. */
  readonly operationsStarted: number;
  /** Events sent to subscribers since the server was made. */
  readonly deliveries: number;
  /** Clients closed for leaving too much unread, since the server was made. */
  readonly slowConsumers: number;
}

export interface Server {
  /** The uWebSockets.js app, for routes of your own. */
  readonly app: UwsApp;
  /** Gives the endpoint's HTTP URL; sockets use the same one with `ws`. Rejects if the port is taken. */
  listen(options?: ListenOptions): Promise<{ url: string; port: number }>;
  /**
   * Stops accepting, lets running queries and mutations answer, closes sockets with 1001, and closes the pub/sub.
   * What is left after `timeout` milliseconds (default: 10,000) is cut off. A second call waits for the same
   * drain, and may bring its deadline forward.
   */
  close(options?: { readonly timeout?: number | undefined }): Promise<void>;
  /**
   * Ends this user's sockets (4403) and streams, on every node. It revokes no token. Rejects if the other nodes
   * could not be told; this node has done its part even then.
   */
  disconnectUser(id: string): Promise<void>;
  stats(): ServerStats;
}

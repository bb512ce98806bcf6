import type { FormattedExecutionResult } from 'graphql';
import type { User } from '../auth/user.js';
import type { NodeHandler, NodeServer } from '../engine/node/types.js';
import type { UwsApp } from '../engine/uws/app-type.js';
import type { LiveOperationStats } from './live.js';

export interface ListenOptions {
  /** 0 picks a free port. Default: 4000. */
  readonly port?: number | undefined;
  /** Default: `127.0.0.1`. In a container, use `0.0.0.0`. */
  readonly host?: string | undefined;
  /** Lets several processes listen on one port. */
  readonly reusePort?: boolean | undefined;
}

export interface ServerStats {
  /** The sockets that are open now. */
  readonly sockets: number;
  /** The subscriptions that are live now, on any transport. */
  readonly subscriptions: number;
  /** The operations under way now, subscriptions included. */
  readonly operations: number;
  /** The operations started since the server was made. */
  readonly operationsStarted: number;
  /** Events sent to subscribers since the server was made. */
  readonly deliveries: number;
  /** Clients closed for leaving too much unread, since the server was made. */
  readonly slowConsumers: number;
  /** On a server with `live`: the live executions by operation name, for the 1,000 names that ran last. */
  readonly live?: Readonly<Record<string, LiveOperationStats>>;
}

type HeaderValue = string | readonly string[] | undefined;

/** What `execute` and `subscribe` take. It passes through JSON, as a client's request would. */
export interface LocalRequest {
  readonly query?: string | undefined;
  /** The id of a persisted document, in place of `query`. */
  readonly documentId?: string | undefined;
  readonly operationName?: string | undefined;
  readonly variables?: object | undefined;
  readonly extensions?: object | undefined;
  /** A record or a `Headers`. A token in `authorization` is checked, unless `user` is given. */
  readonly headers?: Readonly<Record<string, HeaderValue>> | Iterable<readonly [string, string]> | undefined;
  /** Stands in for a token; null is anonymous. */
  readonly user?: (Omit<User, 'roles' | 'claims'> & Partial<User>) | null | undefined;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only the caller knows what its document selects
export type LocalResult = FormattedExecutionResult<Record<string, any>>;

export interface Server {
  /** What `listen` uses. Under `'auto'`, reading it tries the binary. */
  readonly engine: 'uws' | 'node';
  /** The uWebSockets.js app. On the `node` engine, reading it throws; the `fallback` option works on both. */
  readonly app: UwsApp;
  /** A Node.js request listener for the endpoint, at whatever path it is mounted. It takes a parsed `req.body`. */
  readonly handler: NodeHandler;
  /** The same for the Fetch API. Aborting the request, or cancelling the response's body, cancels the operation. */
  readonly fetch: (request: Request) => Promise<Response>;
  /**
   * Serves upgrades to `path` on a server of `node:http` or `node:https`, and leaves the others to it. Neither the
   * host's middleware nor its other `upgrade` listeners see them, so guard sockets with `authenticate` or an interceptor.
   */
  attach(httpServer: NodeServer): void;
  /** Runs a query or a mutation as a POST would be run, and gives the result as a client would parse it. */
  execute(request: LocalRequest): Promise<LocalResult>;
  /** Resolves once the subscription is live. A refusal is its only result. Leave the loop, or call `return`, to end it. */
  subscribe(request: LocalRequest): Promise<AsyncIterableIterator<LocalResult>>;
  /** Gives the endpoint's HTTP URL; sockets use the same one with `ws`. Rejects if the port is taken. */
  listen(options?: ListenOptions): Promise<{ url: string; port: number }>;
  /**
   * Stops accepting, lets running queries and mutations answer, closes sockets with 1001, and closes the pub/sub.
   * What is left after `timeout` milliseconds (default: 10,000) is cut off. A second call waits for the same
   * drain, and may bring its deadline forward. A host's server is left open.
   */
  close(options?: { readonly timeout?: number | undefined }): Promise<void>;
  /**
   * Ends this user's sockets (4403) and streams, on every node. It revokes no token. Rejects if the other nodes
   * could not be told; this node has done its part even then.
   */
  disconnectUser(id: string): Promise<void>;
  stats(): ServerStats;
}

import type { User } from '../auth/user.js';
import type { LiveContext } from './live.js';

/** Request headers, with lower-case keys. */
export type RequestHeaders = Readonly<Record<string, string | undefined>>;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only the application knows what it keeps here
export type Properties = Map<unknown, any>;

/** One socket. It stays valid after an `await`, and after the socket has closed. */
export interface SocketSession {
  readonly id: string;
  /** Those of the upgrade request. */
  readonly headers: RequestHeaders;
  /** The path and query string of the upgrade request. */
  readonly url: string;
  readonly remoteAddress: string;
  readonly user: User | null;
  /** Each request of the socket starts with a copy. */
  readonly properties: Properties;
  /** Aborted when the socket closes. */
  readonly signal: AbortSignal;
  /** Replaces the user, for running subscriptions too. */
  setUser(user: User | null): void;
  close(code?: number, reason?: string): void;
}

/** One HTTP request. It stays valid after an `await`. */
export interface HttpContext {
  /** In upper case. */
  readonly method: string;
  /** The path and query string. */
  readonly url: string;
  readonly headers: RequestHeaders;
  readonly remoteAddress: string;
  /** Aborted when the client goes away. */
  readonly signal: AbortSignal;
  /**
   * Sets a response header, if the response has not begun; an array gives one line for each value. `Set-Cookie` adds
   * to those set before. Throws for a line break.
   */
  setHeader(name: string, value: string | readonly string[]): void;
}

/** What every resolver gets. It is made anew for each query, mutation, subscribe step and subscription event. */
export interface BaseContext<Services = unknown, Viewer extends User = User> extends Partial<LiveContext> {
  /** Null when anonymous. */
  readonly user: Viewer | null;
  readonly properties: Properties;
  readonly services: Services;
  readonly headers: RequestHeaders;
  /** Undefined on HTTP. */
  readonly session: SocketSession | undefined;
  /** What `onCreate` gets, as for setting a cookie; undefined on a socket. It is not enumerable. */
  readonly http?: HttpContext | undefined;
  /** Aborted on cancel, disconnect or time-out. */
  readonly signal: AbortSignal;
}

/** What `aroundExecution` is told. */
export interface ExecutionInfo<Services = unknown, Viewer extends User = User> {
  /** A subscription has one `'subscribe'` step, and then an `'event'` for each execution. All of a live query is `'query'`. */
  readonly kind: 'query' | 'mutation' | 'subscribe' | 'event';
  /** The name in the document. */
  readonly operationName: string | undefined;
  /** What the `context` option is about to get. Reading the viewer from it ends `@shared` execution, as it does there. */
  readonly base: BaseContext<Services, Viewer>;
  /** This is an event's one execution for a `@shared` group, so it belongs to no user. */
  readonly shared: boolean;
}

import type { ExecutionResult } from 'graphql';
import type { User } from '../auth/user.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { ConnectionStatus } from './connection-status.js';
import type { HttpContext, SocketSession } from './context.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a client's JSON, for the application to check
type Json = Record<string, any>;
type Verdict = MaybePromise<ConnectionStatus | boolean | void>;

/** One operation before it runs. What is set after the last interceptor has returned has no effect. */
export interface RequestBuilder {
  /** Undefined when the client sent only the id of a persisted document. */
  readonly query: string | undefined;
  readonly documentId: string | undefined;
  readonly operationName: string | undefined;
  readonly variables: Readonly<Json> | undefined;
  readonly extensions: Readonly<Json> | undefined;
  readonly user: User | null;
  /** Resolvers, `@authorize`, expiry and `disconnectUser` all go by the user that was set last. */
  setUser(user: User | null): void;
  setProperty(key: unknown, value: unknown): void;
  /** Sets the property only if it is not there yet, and says whether it did. */
  trySetProperty(key: unknown, value: unknown): boolean;
  /** Replaces all properties, those inherited from the session too. */
  setProperties(properties: Iterable<readonly [unknown, unknown]> | Readonly<Record<string, unknown>>): void;
  setServices(services: unknown): void;
  /** Sets the services only if no interceptor has, and says whether it did. */
  trySetServices(services: unknown): boolean;
  allowIntrospection(): void;
  skipComplexityAnalysis(): void;
  setMaximumAllowedComplexity(complexity: number): void;
}

/** Hooks on a socket's life. Each may be async. Interceptors run in order, after the user has been set. */
export interface ISocketSessionInterceptor {
  /**
   * Once, on `connection_init`; the payload is `{}` if none was sent. `false`, a rejection or a thrown
   * `GraphQLError` closes with 4403. Any other exception, or a value that is no verdict, closes with 4500.
   */
  onConnect?(session: SocketSession, payload: Json): Verdict;
  /** For each operation, and again when a subscription's user changes. Throwing fails that operation. */
  onRequest?(session: SocketSession, request: RequestBuilder): MaybePromise<void>;
  /** Before each result is sent, with a copy of its own; may replace it. Throwing fails that operation. */
  onResult?(
    session: SocketSession,
    id: string,
    result: ExecutionResult<Json>,
  ): MaybePromise<ExecutionResult<Json> | void>;
  /** For a new token, whose user is already set. Rejecting or throwing restores the old user. */
  onRefresh?(session: SocketSession, user: User): Verdict;
  /** Once for each operation, however it ended. What it throws is logged. */
  onComplete?(session: SocketSession, id: string): MaybePromise<void>;
  /** For a `ping` that holds no token; returns the payload of the `pong`. What it throws is logged. */
  onPing?(session: SocketSession, payload: Json): MaybePromise<object | void>;
  /** What it throws is logged. */
  onPong?(session: SocketSession, payload: Json): MaybePromise<void>;
  /** Once for each socket, however it ended, after `onConnect` has settled. What it throws is logged. */
  onClose?(session: SocketSession, code: number, reason: string): MaybePromise<void>;
}

export interface IHttpRequestInterceptor {
  /** For each operation, batch items too, after the user has been set. May be async. Throwing fails that operation. */
  onCreate?(http: HttpContext, request: RequestBuilder): MaybePromise<void>;
}

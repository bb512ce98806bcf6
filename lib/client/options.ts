import type { ClientOptions as GraphQLWsOptions, SubscribePayload } from 'graphql-ws/client';

export type { Client, SubscribePayload } from 'graphql-ws/client';

/** A bearer token. Nothing, or an empty string, connects anonymously. */
export type Token = string | null | undefined;

/** graphql-ws's options, some with other defaults, and five more. */
export interface ClientOptions extends GraphQLWsOptions {
  /**
   * Sent as `authorization: 'Bearer …'` in `connection_init`, beside `connectionParams`. A function is called
   * for each connection, and again before its token expires, to renew it on the open socket. If it throws,
   * it is called again later.
   */
  token?: Token | (() => Token | Promise<Token>);
  /** `'msgpack'` sends the same messages, with the same values, as binary frames. Default: `'json'`. */
  encoding?: 'json' | 'msgpack';
  /** Asks for live results as patches, and gives whole results in which unchanged objects keep their identity. */
  patches?: boolean;
  /**
   * Called when a subscription whose source cannot resume is live again, with the payload it was made from.
   * Events may have been missed in between, so this is the moment to fetch the current state. A source that
   * starts with its state has no gaps.
   */
  onGap?: (payload: SubscribePayload) => void;
  /** Called each time the server confirms a subscription, at first and after a reconnect. No later event is missed. */
  onLive?: (payload: SubscribePayload) => void;
  /**
   * Milliseconds between pings. A link that then stays silent for as long again (a second at least) is
   * dropped and replaced. 0 turns both off. Default: 10,000.
   */
  keepAlive?: number;
  /** How many retries in a row may fail before operations do. Default: no limit. */
  retryAttempts?: number;
  /** Resolves when the next retry may begin. Default: 100 to 200 ms, doubling up to 5 to 10 s. */
  retryWait?: (retries: number) => Promise<void>;
  /**
   * Whether to reconnect. graphql-ws's fatal close codes end operations without asking.
   * Default: after any other close, a failed connection, or a `token()` that threw.
   */
  shouldRetry?: (errorOrCloseEvent: unknown) => boolean;
}

import { createClient as createGraphQLWsClient, type Client } from 'graphql-ws/client';
import type { Backoff } from './backoff.js';
import { encodingFor } from './encoding.js';
import type { ClientOptions, Token } from './options.js';
import { closeSocket, OPEN, socketClass, type Socket } from './socket.js';
import { TokenRefresh } from './token-refresh.js';
import { Watchdog } from './watchdog.js';

/** A graphql-ws client that stays connected and signed in, one socket after another. */
export class Connection {
  readonly client: Client;
  readonly #options: ClientOptions;
  readonly #onDrop: (cause: unknown) => void;
  readonly #watchdog: Watchdog;
  #socket: Socket | undefined;
  #socketError: unknown;
  #refresh: TokenRefresh | undefined;
  #isClosed = false;

  /** `onDrop` is called before graphql-ws retries, and may be called twice for one socket. */
  constructor(options: ClientOptions, backoff: Backoff, onDrop: (cause: unknown) => void) {
    const { url, keepAlive = 10_000, shouldRetry = (cause) => this.#isTransient(cause) } = options;
    this.#options = options;
    this.#onDrop = onDrop;
    this.client = createGraphQLWsClient({
      ...options,
      keepAlive,
      shouldRetry,
      retryAttempts: backoff.attempts,
      retryWait: (retries) => this.#unlessClosed(() => backoff.wait(retries)),
      // Always a function, so that no socket is made before this constructor has finished.
      url: () => this.#unlessClosed(typeof url === 'function' ? url : () => url),
      connectionParams: () => this.#connectionParams(),
      webSocketImpl: socketClass(options.webSocketImpl, encodingFor(options), {
        onCreate: (socket) => this.#adopt(socket),
        onError: (error) => (this.#socketError = error),
      }),
    });
    this.#watchdog = new Watchdog(this.client, keepAlive);
    this.client.on('connected', () => this.#connected());
    this.client.on('pong', (received, payload) => received && this.#refresh?.onPong(payload));
    this.client.on('error', (error) => this.#dropped(error));
    this.client.on('closed', (event) => this.#dropped(event));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#stopTimers();
    this.#disposeClient();
    if (this.#socket) await closeSocket(this.#socket);
    // If the peer never answered, this lets go of the socket and clears graphql-ws's timers.
    this.client.terminate();
    // The operations that ended last may have set its lazy-close timer since.
    this.#disposeClient();
  }

  /** Its promise follows the connection attempt under way, which may fail or never end. */
  #disposeClient(): void {
    Promise.resolve(this.client.dispose()).catch(() => {});
  }

  /** graphql-ws connects after these steps even if it was disposed meanwhile, so then they never finish. */
  async #unlessClosed<T>(step: () => T | Promise<T>): Promise<T> {
    if (!this.#isClosed) {
      const value = await step();
      if (!this.#isClosed) return value;
    }
    return new Promise(() => {});
  }

  #adopt(socket: Socket): void {
    // graphql-ws would take the last socket's late close for this one's.
    this.#socket?.silence();
    this.#socket = socket;
    // Closed in the instant since the URL resolved. graphql-ws can end the socket once it has set it up.
    if (this.#isClosed) queueMicrotask(this.client.terminate);
    else this.#watchdog.watchConnecting();
  }

  async #connectionParams(): Promise<Record<string, unknown> | undefined> {
    const socket = this.#socket!;
    const { connectionParams, token: source } = this.#options;
    const params = typeof connectionParams === 'function' ? await connectionParams() : connectionParams;
    let token: Token;
    try {
      token = typeof source === 'function' ? await source() : source;
    } catch (cause) {
      // Throwing would close with 4005, which is fatal.
      if (socket.readyState === OPEN) socket.fail(new Error('token() failed.', { cause }));
    }
    if (!token || socket.readyState !== OPEN) return params;
    if (typeof source === 'function') this.#refresh = new TokenRefresh(socket, token, source);
    const others = Object.entries(params ?? {}).filter(([name]) => name.toLowerCase() !== 'authorization');
    return { ...Object.fromEntries(others), authorization: `Bearer ${token.replace(/^Bearer /i, '')}` };
  }

  #connected(): void {
    if (this.#isClosed) return;
    this.#watchdog.watchConnected();
    this.#refresh?.start();
  }

  #dropped(cause: unknown): void {
    this.#stopTimers();
    this.#onDrop(cause);
  }

  #stopTimers(): void {
    this.#watchdog.stop();
    this.#refresh?.stop();
    this.#refresh = undefined;
  }

  /** Anything else, such as an unreadable message or a sink that throws, would only happen again. */
  #isTransient(cause: unknown): boolean {
    if (typeof cause !== 'object' || cause === null) return false;
    return cause === this.#socketError || ('code' in cause && 'reason' in cause);
  }
}

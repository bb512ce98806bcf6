import type { Encoding } from './encoding.js';

/** What the browser's WebSocket and that of `ws` have in common. */
interface PlatformSocket {
  readonly readyState: number;
  binaryType: string;
  send(data: string | Uint8Array): void;
  close(code?: number, reason?: string): void;
  addEventListener(type: string, listener: (event: { data?: unknown }) => void): void;
  /** `ws` only: lets go of the connection without waiting for the peer. */
  terminate?(): void;
}

export interface Socket extends PlatformSocket {
  /** Ends the connection as a network error would. */
  fail(error: Error): void;
  /** Stops reporting to graphql-ws. */
  silence(): void;
}

type SocketClass<T> = new (url: string, subprotocol: string) => T;

interface SocketHooks {
  onCreate(socket: Socket): void;
  /** Called before graphql-ws hears of the error. */
  onError(error: unknown): void;
}

export const OPEN = 1;
const CLOSED = 3;
const TERMINATED = 4499;

/** The class that graphql-ws is given as its `webSocketImpl`. Listeners still get a real WebSocket. */
export function socketClass(impl: unknown, encoding: Encoding, hooks: SocketHooks): SocketClass<Socket> {
  const Platform = impl ?? (globalThis as { WebSocket?: unknown }).WebSocket;
  if (typeof Platform !== 'function') {
    throw new TypeError('The option "webSocketImpl" must be a WebSocket class, such as the one from "ws".');
  }

  return class extends (Platform as SocketClass<PlatformSocket>) {
    // These hide the platform's own, so graphql-ws hears only what the constructor passes on.
    onmessage: ((event: { data: unknown }) => void) | null = null;
    onerror: ((error: unknown) => void) | null = null;
    onclose: ((event: unknown) => void) | null = null;

    constructor(url: string) {
      super(url, encoding.subprotocol);
      this.binaryType = 'arraybuffer';
      this.addEventListener('message', ({ data }) => {
        // graphql-ws goes on reading a socket that it has terminated, which could repeat resumed events.
        if (this.onclose) this.onmessage?.({ data: encoding.decode(data) });
      });
      this.addEventListener('error', (event) => this.#report(event));
      this.addEventListener('close', (event) => this.onclose?.(event));
      hooks.onCreate(this);
    }

    override send(data: string | Uint8Array): void {
      super.send(typeof data === 'string' ? encoding.encode(data) : data);
    }

    override close(code?: number, reason?: string): void {
      super.close(code, reason);
      // Otherwise `ws` waits half a minute for a dead peer's answer.
      if (code === TERMINATED) this.terminate?.();
    }

    fail(error: Error): void {
      this.#report(error);
      this.close(TERMINATED, 'Terminated');
    }

    silence(): void {
      this.onerror = this.onclose = null;
    }

    #report(error: unknown): void {
      if (!this.onerror) return;
      hooks.onError(error);
      this.onerror(error);
    }
  };
}

/** Closes politely, but gives a silent peer only a second. */
export async function closeSocket(socket: Socket): Promise<void> {
  if (socket.readyState === CLOSED) return;
  await new Promise<void>((resolve) => {
    const deadline = setTimeout(resolve, 1000);
    socket.addEventListener('close', () => {
      clearTimeout(deadline);
      resolve();
    });
    socket.close(1000, 'Normal Closure');
  });
}

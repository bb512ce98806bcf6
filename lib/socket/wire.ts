import { Close, encodeCloseReason } from '../../protocol/close-codes.js';
import type { SocketChannel } from '../engine/port.js';
import { Outbox, type Wire } from '../transport/outbox.js';
import type { SocketTools } from './tools.js';

const CONTROL_HEADER_BYTES = 2;

/** The sending side of a socket: its outbox, and what becomes of a client that does not read. */
export class SocketWire implements Wire {
  readonly outbox: Outbox;
  /** Undefined before the socket opens and once it has closed. */
  socket: SocketChannel | undefined;
  #unreadPongBytes = 0;

  constructor(private readonly tools: Pick<SocketTools, 'limits' | 'counters'>) {
    this.outbox = new Outbox(this, tools.limits.maxBufferedBytes);
  }

  /** Sends what has been posted, and says whether the kernel now has all of it. */
  flush(): boolean {
    this.outbox.flush();
    return this.outbox.isIdle && !this.socket?.unsent;
  }

  close(code: number, reason: string): void {
    this.outbox.flushAll();
    this.socket?.close(code, encodeCloseReason(reason));
  }

  closed(): void {
    this.socket = undefined;
    this.outbox.close();
  }

  /** The engine's pongs do not pass the outbox, so they are counted here. */
  countPong(length: number): void {
    this.#unreadPongBytes = this.socket?.unsent ? this.#unreadPongBytes + CONTROL_HEADER_BYTES + length : 0;
    if (this.#unreadPongBytes <= this.tools.limits.maxBufferedBytes) return;
    this.outbox.close();
    this.overflow();
  }

  cork(write: () => void, messages: 'one' | 'several'): void {
    if (messages === 'one') write();
    else this.socket?.cork(write);
  }

  write(bytes: Uint8Array): boolean {
    return this.socket!.write(bytes);
  }

  overflow(): void {
    this.tools.counters.slowConsumers++;
    this.close(Close.TryAgainLater, 'Slow consumer: more is unread than limits.maxBufferedBytes allows.');
  }
}

import { Close, encodeCloseReason } from '../../protocol/close-codes.js';
import type { SocketChannel } from '../engine/port.js';
import type { BacklogLimit } from '../support/backlogs.js';
import { Outbox, type OutboxOwner } from '../transport/outbox.js';
import { pingPayloadOf, Receipts } from './receipts.js';
import type { SocketTools } from './tools.js';

const CONTROL_HEADER_BYTES = 2;

/** The sending side of a socket: its outbox, and what becomes of a client that does not read. */
export class SocketWire implements OutboxOwner {
  readonly outbox: Outbox;
  /** Undefined before the socket opens and once it has closed. */
  socket: SocketChannel | undefined;
  #unreadPongBytes = 0;
  #receipts: Receipts | undefined;

  constructor(private readonly tools: Pick<SocketTools, 'limits' | 'counters' | 'backlogs'>) {
    this.outbox = new Outbox(this, tools.backlogs);
  }

  /** Made for the first operation that is paced. */
  get receipts(): Receipts {
    return (this.#receipts ??= new Receipts((id) =>
      this.socket?.cork(() => {
        this.outbox.flush();
        this.socket?.ping(pingPayloadOf(id));
      }),
    ));
  }

  open(socket: SocketChannel): void {
    this.socket = this.outbox.wire = socket;
  }

  confirm(pong: Uint8Array): void {
    this.#receipts?.confirm(pong);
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
    this.outbox.overflow('maxBufferedBytes');
  }

  overflow(limit: BacklogLimit): void {
    this.tools.counters.slowConsumers++;
    const fault = limit === 'stallTimeout' ? 'nothing was read for longer' : 'more is unread';
    this.close(Close.TryAgainLater, `Slow consumer: ${fault} than limits.${limit} allows.`);
  }
}

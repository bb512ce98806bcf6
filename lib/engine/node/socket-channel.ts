import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { Pieces } from '../pieces.js';
import { PIECE_BYTES } from '../piecewise.js';
import type { AcceptedUpgrade, SocketChannel, SocketListener } from '../port.js';

/** TLS and deflate take a moment for any message, so a few unsent bytes do not mean that the client lags. */
const SLACK_BYTES = 16 * 1024;

/** `ws` keeps the bytes that it is given until they have left, so each message is copied first. */
export class NodeSocketChannel implements SocketChannel {
  /** Undefined once the socket has closed. */
  listener: SocketListener | undefined;
  /** Rounds of `silentRounds` since the peer last sent or took anything. */
  #silence = 0;
  #bytesRead = 0;
  readonly #binary: boolean;
  /** A large message goes out in fragments, and later messages wait here behind it. */
  #pieces: Pieces | undefined;
  #corked = false;
  #awaitsDrain = false;

  constructor(
    private readonly ws: WebSocket,
    private readonly socket: Socket,
    { listener, binary }: AcceptedUpgrade,
    private readonly compressFrom: number | undefined,
  ) {
    this.listener = listener;
    this.#binary = binary;
  }

  get unsent(): number {
    return this.ws.bufferedAmount + (this.#pieces?.bytes ?? 0);
  }

  cork(writeAll: () => void): void {
    if (this.#corked) return writeAll();
    this.#corked = true;
    this.socket.cork();
    writeAll();
    this.#corked = false;
    this.socket.uncork();
    this.#keepsUp();
  }

  write(bytes: Uint8Array): boolean {
    return this.writePart(bytes, true, true);
  }

  writePart(bytes: Uint8Array, _isFirst: boolean, isLast: boolean): boolean {
    const copy = Buffer.allocUnsafe(bytes.length);
    copy.set(bytes);
    if (this.#pieces === undefined && copy.length <= PIECE_BYTES) this.#send(copy, isLast);
    else {
      this.#pieces ??= new Pieces();
      this.#pieces.add(copy, isLast);
      this.#feed(false);
    }
    return (this.#corked && this.unsent < PIECE_BYTES) || this.#keepsUp();
  }

  ping(payload: Uint8Array): void {
    this.ws.ping(Buffer.from(payload), false, this.#onSent);
    this.#keepsUp();
  }

  close(code: number, reason: Uint8Array): void {
    this.#feed(true);
    this.ws.close(code, Buffer.from(reason));
    this.closed(code, Buffer.from(reason).toString());
  }

  /** Cuts the peer off with no close frame. */
  terminate(reason = ''): void {
    this.socket.destroy();
    this.closed(1006, reason);
  }

  closed(code: number, reason: string): void {
    const { listener } = this;
    this.listener = this.#pieces = undefined;
    listener?.onClose(code, reason);
  }

  answerPing(payload: Buffer): void {
    if (this.listener === undefined) return;
    this.ws.pong(Buffer.from(payload), false, this.#onSent);
    this.#keepsUp();
    this.listener.onPing(payload.length);
  }

  /** Counts one more round, and says how many in a row have passed in silence. */
  silentRounds(): number {
    const { bytesRead } = this.socket;
    this.#silence = bytesRead === this.#bytesRead ? this.#silence + 1 : 0;
    this.#bytesRead = bytesRead;
    return this.#silence;
  }

  #send(piece: Uint8Array, fin: boolean): void {
    const compress = this.compressFrom !== undefined && piece.length >= this.compressFrom;
    this.ws.send(piece, { binary: this.#binary, compress, fin }, this.#onSent);
  }

  #feed(all: boolean): void {
    const pieces = this.#pieces;
    if (pieces === undefined) return;
    while (pieces.bytes > 0 && (all || this.#flush() <= SLACK_BYTES))
      this.#send(pieces.take(PIECE_BYTES)!, pieces.isWhole);
    if (pieces.bytes === 0) this.#pieces = undefined;
  }

  /** Gives the bytes that `ws` still holds once the kernel has been offered them. */
  #flush(): number {
    if (this.#corked) {
      this.socket.uncork();
      this.socket.cork();
    }
    return this.ws.bufferedAmount;
  }

  #keepsUp(): boolean {
    const held = this.#flush();
    if (held > 0 || this.#pieces) this.#awaitsDrain = true;
    return held <= SLACK_BYTES && this.#pieces === undefined;
  }

  readonly #onSent = (error?: Error | null): void => {
    if (error || !this.#awaitsDrain || this.listener === undefined) return;
    // Only a peer that reads can have made room.
    if (this.socket.writableNeedDrain || this.#pieces) this.#silence = 0;
    this.#feed(false);
    if (this.unsent > 0) return this.listener.onProgress();
    this.#awaitsDrain = false;
    this.listener.onDrain();
  };
}

import { connect } from 'node:net';

export const HOST = '127.0.0.1';

// Reads are handled at once, so all connections can share one buffer and skip Node's streams.
const readBuffer = Buffer.allocUnsafe(1 << 20);

/**
 * A raw loopback connection. A subclass defines `parse(bytes)`, which handles every whole message and
 * returns how many bytes it used. The bytes are valid only during that call.
 */
export class Connection {
  /** Called once, when the connection breaks or a handler throws. Not called after `close`. */
  onError = () => {};
  #socket;
  #held = Buffer.alloc(0);
  #heldLength = 0;
  #error;

  constructor(port) {
    const onread = { buffer: readBuffer, callback: (length) => this.#read(readBuffer.subarray(0, length)) };
    this.#socket = connect({ host: HOST, port, noDelay: true, onread })
      .on('error', (error) => this.#fail(error))
      .on('end', () =>
        this.#fail(Object.assign(new Error('The server closed the connection'), { code: 'EOF' })),
      );
  }

  write(bytes) {
    if (this.#error) this.onError(this.#error);
    else this.#socket.write(bytes);
  }

  /** Stops reading, as a stalled client does. */
  pause() {
    this.#socket.pause();
  }

  resume() {
    this.#socket.resume();
  }

  close() {
    this.onError = () => {};
    // A reset leaves no TIME_WAIT behind, which would use up the local ports within one run.
    if (this.#socket.readyState === 'open') this.#socket.resetAndDestroy();
    else this.#socket.destroy();
  }

  #read(chunk) {
    try {
      if (this.#heldLength === 0) return this.#hold(chunk, this.parse(chunk));
      this.#hold(chunk, 0);
      const used = this.parse(this.#held.subarray(0, this.#heldLength));
      if (used > 0) this.#held.copyWithin(0, used, this.#heldLength);
      this.#heldLength -= used;
    } catch (error) {
      this.#fail(error);
    }
  }

  #hold(chunk, start) {
    if (start === chunk.length) return;
    const length = this.#heldLength + chunk.length - start;
    if (length > this.#held.length) this.#held = Buffer.concat([this.#held], length * 2);
    chunk.copy(this.#held, this.#heldLength, start);
    this.#heldLength = length;
  }

  #fail(error) {
    if (this.#error) return;
    this.#error = error;
    this.onError(error);
    this.#socket.destroy();
  }
}

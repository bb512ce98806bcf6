import type { Duplex } from 'node:stream';
import { Packr } from 'msgpackr';
import { detached } from '../support/detached.js';

/** A frame is the length of its body, as a big-endian integer, and then the body in MessagePack. */
const HEADER_BYTES = 4;
/** About what a write that waits takes on the heap, besides its bytes. */
export const BYTES_PER_WRITE = 512;

const packr = new Packr({ useRecords: false, variableMapSize: true });

/** A message is encoded once, however many channels it is sent on. */
export function encodeMessage(message: object): Buffer {
  return packr.pack(message);
}

export interface ChannelListener<Incoming> {
  /** Buffers in the message are views of a larger chunk. */
  onMessage(message: Incoming): void;
  /** `unsentBytes` has gone down. */
  onProgress?(): void;
  onClose(): void;
}

/** Carries messages in order over a stream. Those of one turn of the event loop leave in one write. */
export class Channel<Incoming> {
  readonly #stream: Duplex;
  readonly #listener: ChannelListener<Incoming>;
  #outgoing: Buffer[] = [];
  #unsentBytes = 0;
  #chunks: Buffer[] = [];
  #receivedBytes = 0;
  /** How much must have been received before the next frame can be whole. */
  #neededBytes = HEADER_BYTES;
  #isPaused = false;

  constructor(stream: Duplex, listener: ChannelListener<Incoming>) {
    this.#stream = stream;
    this.#listener = listener;
    stream.on('data', (chunk: Buffer) => {
      this.#chunks.push(chunk);
      this.#receivedBytes += chunk.length;
      this.#readFrames();
    });
    // An error means that the other process has ended, and `close` follows.
    stream.on('error', () => {});
    stream.on('end', () => stream.destroy());
    stream.on('close', () => listener.onClose());
  }

  /** The memory that is held for messages which the kernel has not taken. */
  get unsentBytes(): number {
    return this.#unsentBytes;
  }

  send(body: Buffer): void {
    if (this.#stream.destroyed) return;
    if (this.#outgoing.length === 0) detached(() => setImmediate(() => this.#flush()));
    this.#outgoing.push(body);
    this.#unsentBytes += HEADER_BYTES + body.length;
  }

  /** No message is delivered until `resume`, not even one that has been read already. */
  pause(): void {
    this.#isPaused = true;
    this.#stream.pause();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#stream.resume();
    this.#readFrames();
  }

  #flush(): void {
    const frames = toFrames(this.#outgoing);
    this.#outgoing = [];
    this.#unsentBytes += BYTES_PER_WRITE;
    this.#stream.write(frames, () => {
      this.#unsentBytes -= BYTES_PER_WRITE + frames.length;
      this.#listener.onProgress?.();
    });
  }

  #readFrames(): void {
    while (this.#receivedBytes >= this.#neededBytes && !this.#isPaused && !this.#stream.destroyed) {
      const bytes = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
      const frameBytes = HEADER_BYTES + bytes.readUInt32BE(0);
      if (bytes.length < frameBytes) {
        this.#chunks = [bytes];
        this.#neededBytes = frameBytes;
        return;
      }
      this.#chunks = bytes.length > frameBytes ? [bytes.subarray(frameBytes)] : [];
      this.#receivedBytes -= frameBytes;
      this.#neededBytes = HEADER_BYTES;
      this.#listener.onMessage(packr.unpack(bytes.subarray(HEADER_BYTES, frameBytes)) as Incoming);
    }
  }
}

function toFrames(bodies: readonly Buffer[]): Buffer {
  // A buffer from Node.js's pool would pin a whole slab for as long as it waits.
  const frames = Buffer.allocUnsafeSlow(bodies.reduce((sum, body) => sum + HEADER_BYTES + body.length, 0));
  let end = 0;
  for (const body of bodies) {
    end = frames.writeUInt32BE(body.length, end);
    end += body.copy(frames, end);
  }
  return frames;
}

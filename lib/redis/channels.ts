import type { Socket } from 'node:net';
import { type Frame, FrameReader } from './frames.js';

interface Request {
  /** Whether the command has had no reply yet. A refusal after that is the ping's. */
  isUnanswered: boolean;
  readonly command: string;
  error?: Error;
  resolve(): void;
  reject(error: Error): void;
}

export interface ChannelListener {
  message(channel: string, bytes: Buffer): void;
  /** A sharded channel is no longer heard, whether this node asked for that or its slot moved. */
  left(channel: string): void;
}

/**
 * Speaks pub/sub on a socket that ioredis has connected and signed in. ioredis cannot do it: when a slot moves,
 * Redis ends its channels unasked, and ioredis may take that for the reply to another command.
 */
export class Channels {
  readonly #socket: Socket;
  readonly #listener: ChannelListener;
  readonly #requests: Request[] = [];

  constructor(socket: Socket, listener: ChannelListener) {
    this.#socket = socket;
    this.#listener = listener;
    const reader = new FrameReader((frame) => this.#receive(frame));
    socket.removeAllListeners('data').on('data', (chunk: Buffer) => {
      try {
        // A socket that was given up may still have data on its way.
        if (socket.writable) reader.push(chunk);
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
    socket.once('close', () => {
      for (const request of this.#requests.splice(0)) request.reject(new Error('the connection closed'));
    });
  }

  /** Each command is followed by a ping, whose answer marks its end however many replies it has. */
  send(command: string, channels: string[]): Promise<void> {
    const words = [command, ...channels].map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`);
    return this.#request(command, `*${words.length}\r\n${words.join('')}`);
  }

  ping(): Promise<void> {
    return this.#request('', '');
  }

  #request(command: string, text: string): Promise<void> {
    if (!this.#socket.writable) return Promise.reject(new Error('the connection closed'));
    this.#socket.write(`${text}*1\r\n$4\r\nping\r\n`);
    return new Promise((resolve, reject) => {
      this.#requests.push({ command, isUnanswered: command !== '', resolve, reject });
    });
  }

  #receive(frame: Frame): void {
    const request: Request | undefined = this.#requests[0];
    if (frame instanceof Error) {
      if (!request) throw frame;
      request.error ??= frame;
      if (request.isUnanswered) request.isUnanswered = false;
      else this.#finish();
      return;
    }
    const kind = frame[0].toString('latin1');
    if (kind === 'message' || kind === 'smessage')
      return this.#listener.message(frame[1].toString(), frame[2]);
    if (kind === 'pong' || kind === 'PONG') return this.#finish();
    if (kind === 'sunsubscribe') this.#listener.left(frame[1].toString());
    // An unasked `sunsubscribe` looks like a reply, and may come ahead of a refusal.
    else if (kind === request?.command) request.isUnanswered = false;
  }

  #finish(): void {
    const request = this.#requests.shift();
    if (request?.error) request.reject(request.error);
    else request?.resolve();
  }
}

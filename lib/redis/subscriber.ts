import type { Socket } from 'node:net';
import { type Frame, FrameReader } from './frames.js';

const PING = '*1\r\n$4\r\nping\r\n';

/** A command and the ping that follows it, or a ping alone. */
interface Request {
  /** The command, until its first reply. An error that comes after that is the ping's. */
  unanswered: string | undefined;
  error?: Error;
  resolve(): void;
  reject(error: Error): void;
}

interface SubscriberEvents {
  readonly onMessage: (channel: string, message: Buffer) => void;
  /** A sharded channel has ended, because this node asked for that or because its slot moved. */
  readonly onShardUnsubscribe: (channel: string) => void;
}

/**
 * Speaks pub/sub on a socket that ioredis has connected and signed in. ioredis cannot do this itself: when a slot
 * moves, Redis ends its channels unasked, and ioredis may take that message for the reply to another command.
 */
export class Subscriber {
  readonly #socket: Socket;
  readonly #events: SubscriberEvents;
  readonly #requests: Request[] = [];

  constructor(socket: Socket, events: SubscriberEvents) {
    this.#socket = socket;
    this.#events = events;
    const reader = new FrameReader((frame) => this.#receive(frame));
    socket.removeAllListeners('data');
    socket.on('data', (chunk: Buffer) => {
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

  /** Each command is followed by a ping, whose answer marks the command's end however many replies it has. */
  send(command: string, channels: readonly string[]): Promise<void> {
    const words = [command, ...channels].map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`);
    return this.#write(`*${words.length}\r\n${words.join('')}${PING}`, command);
  }

  ping(): Promise<void> {
    return this.#write(PING, undefined);
  }

  #write(text: string, command: string | undefined): Promise<void> {
    if (!this.#socket.writable) return Promise.reject(new Error('the connection closed'));
    this.#socket.write(text);
    return new Promise((resolve, reject) => this.#requests.push({ unanswered: command, resolve, reject }));
  }

  #receive(frame: Frame): void {
    if (frame instanceof Error) return this.#receiveError(frame);
    const kind = frame[0].toString('latin1');
    if (kind === 'message' || kind === 'smessage') {
      const [, channel, message] = frame;
      this.#events.onMessage(channel.toString(), message);
    } else if (kind === 'pong' || kind === 'PONG') {
      this.#finishRequest();
    } else if (kind === 'sunsubscribe') {
      // This frame never counts as a reply, since Redis may send it unasked just ahead of an error.
      const [, channel] = frame;
      this.#events.onShardUnsubscribe(channel.toString());
    } else if (kind === this.#requests[0]?.unanswered) {
      this.#requests[0].unanswered = undefined;
    }
  }

  #receiveError(error: Error): void {
    const request = this.#requests.at(0);
    if (!request) throw error;
    request.error ??= error;
    if (request.unanswered) request.unanswered = undefined;
    else this.#finishRequest();
  }

  #finishRequest(): void {
    const request = this.#requests.shift();
    if (request?.error) request.reject(request.error);
    else request?.resolve();
  }
}

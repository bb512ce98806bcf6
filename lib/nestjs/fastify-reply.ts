import { PassThrough } from 'node:stream';
import { hasClientLeft } from '../engine/node/response.js';
import type { ServerResponse } from '../engine/node/types.js';

export interface FastifyReply {
  readonly raw: ServerResponse;
  readonly sent: boolean;
  hijack(): unknown;
  code(status: number): unknown;
  header(name: string, value: unknown): unknown;
  getHeader(name: string): unknown;
  removeHeader(name: string): unknown;
  send(payload: unknown): unknown;
}

/**
 * What `server.handler` needs of a response, on top of Fastify's reply. Writing to the raw response would skip the
 * `onSend` hooks, in which cookies and sessions are saved.
 */
export class ReplyStream extends PassThrough {
  #isHandedOver = false;

  constructor(private readonly reply: FastifyReply) {
    super();
    reply.raw.once('close', () => this.destroy());
    if (hasClientLeft(reply.raw)) this.destroy();
  }

  get socket(): ServerResponse['socket'] | undefined {
    // Fastify holds a pipelined response back itself; null would make the handler wait for the socket.
    return this.reply.raw.socket ?? undefined;
  }

  get headersSent(): boolean {
    return this.reply.sent;
  }

  setHeader(name: string, value: string): void {
    this.reply.header(name, value);
  }

  appendHeader(name: string, value: string): void {
    // Fastify adds cookies up by itself.
    const before = name.toLowerCase() === 'set-cookie' ? undefined : this.reply.getHeader(name);
    this.reply.header(name, before === undefined ? value : [before, value].flat());
  }

  removeHeader(name: string): void {
    this.reply.removeHeader(name);
  }

  writeHead(status: number): void {
    this.#isHandedOver = true;
    this.reply.code(status);
    this.reply.send(this);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // The response was cut off before it began, so Fastify is not watching this stream.
    if (!this.#isHandedOver && !this.reply.sent) this.reply.raw.destroy();
    done(error);
  }
}

import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { RawData, ServerOptions, WebSocket, WebSocketServer } from 'ws';
import { detached } from '../../support/detached.js';
import { ignore } from '../../support/maybe-promise.js';
import type { PathPattern } from '../path-pattern.js';
import type { RefusedUpgrade, SocketEndpoint } from '../port.js';
import { loadWs, type Peer } from './load.js';
import { headOf } from './request.js';
import { NodeSocketChannel } from './socket-channel.js';

const ROUNDS_PER_TIMEOUT = 8;
const MAX_INT32 = 2 ** 31 - 1;
const NO_PAYLOAD = new Uint8Array(0);

function onMessage(this: WebSocket, data: RawData, isBinary: boolean): void {
  (this as Peer).channel.listener?.onMessage(data as Buffer, isBinary);
}

function onPing(this: WebSocket, payload: Buffer): void {
  (this as Peer).channel.answerPing(payload);
}

function onPong(this: WebSocket, payload: Buffer): void {
  (this as Peer).channel.listener?.onPong(payload);
}

/** The sockets of a server on `ws`, whichever HTTP server their upgrades came to. */
export class NodeSockets {
  readonly #server: WebSocketServer;
  /** Includes the sockets whose closing handshake is under way. */
  readonly #channels = new Set<NodeSocketChannel>();
  readonly #onClose: (this: WebSocket, code: number, reason: Buffer) => void;
  #timer: NodeJS.Timeout | undefined;
  /** The subprotocol of the upgrade that is under way. A handshake is synchronous, so there is only one. */
  #protocol = '';

  constructor(private readonly endpoint: SocketEndpoint) {
    const channels = this.#channels;
    const { WebSocketServer, Peer } = loadWs();
    const options: ServerOptions & { closeTimeout: number } = {
      WebSocket: Peer,
      noServer: true,
      clientTracking: false,
      autoPong: false,
      closeTimeout: (endpoint.idleTimeout * 1000) / 2,
      maxPayload: Math.min(endpoint.maxMessageBytes, MAX_INT32),
      perMessageDeflate: endpoint.compressFrom !== undefined && {
        serverNoContextTakeover: true,
        clientNoContextTakeover: true,
        threshold: 0,
      },
      handleProtocols: () => this.#protocol || false,
    };
    this.#server = new WebSocketServer(options);
    this.#onClose = function (code, reason) {
      const { channel } = this as Peer;
      channels.delete(channel);
      channel.closed(code, reason.toString());
    };
  }

  get path(): PathPattern {
    return this.endpoint.path;
  }

  upgrade(req: IncomingMessage, socket: Socket, head: Buffer): void {
    const verdict = this.endpoint.upgrade(headOf(req));
    if ('status' in verdict) return refuse(socket, verdict);
    this.#protocol = verdict.protocol;
    this.#server.handleUpgrade(req, socket, head, (ws) => {
      const channel = new NodeSocketChannel(ws, socket, verdict, this.endpoint.compressFrom);
      (ws as Peer).channel = channel;
      ws.on('message', onMessage).on('ping', onPing).on('pong', onPong);
      ws.on('error', ignore).on('close', this.#onClose);
      this.#channels.add(channel);
      const round = (this.endpoint.idleTimeout * 1000) / ROUNDS_PER_TIMEOUT;
      this.#timer ??= detached(() => setInterval(() => this.#findDeadPeers(), round).unref());
      verdict.listener.onOpen(channel);
    });
  }

  close(): void {
    clearInterval(this.#timer);
    for (const channel of this.#channels) channel.terminate();
  }

  #findDeadPeers(): void {
    for (const channel of this.#channels) {
      const rounds = channel.silentRounds();
      if (rounds >= ROUNDS_PER_TIMEOUT) channel.terminate('WebSocket timed out from inactivity');
      else if (rounds === ROUNDS_PER_TIMEOUT / 2 && channel.listener) channel.ping(NO_PAYLOAD);
    }
  }
}

function refuse(socket: Socket, { status, message }: RefusedUpgrade): void {
  const lines = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: text/plain; charset=utf-8',
    `Content-Length: ${Buffer.byteLength(message)}`,
  ];
  socket.on('error', ignore).end(`${lines.join('\r\n')}\r\n\r\n${message}`, () => socket.destroy());
}

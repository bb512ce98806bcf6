import type { HttpRequest, HttpResponse, us_socket_context_t, WebSocketBehavior } from 'uWebSockets.js';
import { Close } from '../../protocol/close-codes.js';
import { chooseFormat } from '../../protocol/socket-formats.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import { limitError } from '../document/limits.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Deadlines } from '../support/deadlines.js';
import { joinUrl, readHeaders, readRemoteAddress, readSearch } from '../transport/incoming.js';
import type { Origins } from '../transport/origins.js';
import type { Uws } from '../transport/uws.js';
import { Connection } from './connection.js';
import { receive } from './messages.js';

interface SocketData {
  /** Undefined if the client offered no subprotocol of ours. */
  readonly connection: Connection | undefined;
}

/** Seconds of silence after which a peer that answers no ping counts as dead. */
const IDLE_TIMEOUT = 32;
const MIN_OVERSIZE_MARGIN = 1024 * 1024;
const MAX_INT32 = 2 ** 31 - 1;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** All of a server's sockets, from the upgrade on. */
export class SocketTransport {
  readonly connections = new Set<Connection>();
  readonly initDeadlines: Deadlines;
  readonly interceptors: readonly ISocketSessionInterceptor[];
  readonly watchesResults: boolean;
  readonly compresses: boolean;
  draining = false;

  constructor(
    readonly pipeline: Pipeline,
    private readonly origins: Origins,
  ) {
    const { limits, socketInterceptors = [], compression = false } = pipeline.settings;
    this.initDeadlines = new Deadlines(limits.connectionInitTimeout);
    this.interceptors = [...socketInterceptors];
    this.watchesResults = socketInterceptors.some((interceptor) => interceptor.onResult);
    this.compresses = compression;
  }

  behavior(uws: Uws): WebSocketBehavior<SocketData> {
    const { maxRequestBytes } = this.pipeline.settings.limits;
    // A message up to this much over the limit is told why the socket closes; a larger one is cut off unread.
    const margin = Math.max(maxRequestBytes, MIN_OVERSIZE_MARGIN);
    return {
      maxPayloadLength: Math.min(maxRequestBytes + margin, MAX_INT32),
      // Past this it would drop messages without a word. The outbox holds them back long before.
      maxBackpressure: MAX_INT32,
      idleTimeout: IDLE_TIMEOUT,
      sendPingsAutomatically: true,
      compression: this.compresses ? uws.SHARED_COMPRESSOR : uws.DISABLED,
      upgrade: (res, req, context) => this.#upgrade(res, req, context),
      open: (ws) => {
        const { connection } = ws.getUserData();
        if (!connection) return ws.end(Close.SubprotocolNotAcceptable, 'Subprotocol not acceptable');
        this.connections.add(connection);
        connection.opened(ws);
      },
      message: (ws, data, isBinary) => {
        const { connection } = ws.getUserData();
        if (connection?.isOpen) receive(connection, Buffer.from(data), isBinary);
      },
      ping: (ws, data) => ws.getUserData().connection?.ponged(data.byteLength),
      drain: (ws) => ws.getUserData().connection?.drained(),
      close: (ws, code, reason) => {
        const { connection } = ws.getUserData();
        if (connection && this.connections.delete(connection))
          connection.closed(code, Buffer.from(reason).toString());
      },
    };
  }

  #upgrade(res: HttpResponse, req: HttpRequest, context: us_socket_context_t): void {
    const { limits } = this.pipeline.settings;
    const headers = readHeaders(req);
    if (!this.origins.allows(headers))
      return refuse(res, '403 Forbidden', 'This origin is not in "cors.origins".');
    if (this.draining) return refuse(res, '503 Service Unavailable', 'The server is closing.');
    if (this.connections.size >= limits.maxSockets) {
      return refuse(
        res,
        '503 Service Unavailable',
        limitError(limits, 'maxSockets', 'As many sockets are open as').message,
      );
    }
    const offered = (headers['sec-websocket-protocol'] ?? '').split(',').map((name) => name.trim());
    const format = chooseFormat(offered);
    const url = joinUrl(req.getUrl(), readSearch(req));
    const connection =
      format && new Connection(this, format, { headers, url, remoteAddress: readRemoteAddress(res) });
    // A client that gets none of its subprotocols back drops the socket before it can read the 4406.
    const protocol = format?.protocol ?? (TOKEN.test(offered[0]) ? offered[0] : '');
    const { 'sec-websocket-key': key = '', 'sec-websocket-extensions': extensions = '' } = headers;
    res.upgrade<SocketData>({ connection }, key, protocol, extensions, context);
  }
}

function refuse(res: HttpResponse, status: string, message: string): void {
  res.writeStatus(status).writeHeader('Content-Type', 'text/plain; charset=utf-8').end(message, true);
}

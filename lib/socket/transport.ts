import { Close, encodeCloseReason } from '../../protocol/close-codes.js';
import { connectionError, legacyFormat } from '../../protocol/legacy-socket.js';
import { chooseFormat } from '../../protocol/socket-formats.js';
import { limitError } from '../document/limits.js';
import { PathPattern } from '../engine/path-pattern.js';
import type {
  AcceptedUpgrade,
  RefusedUpgrade,
  RequestHead,
  SocketEndpoint,
  SocketListener,
} from '../engine/port.js';
import { LinkedList } from '../support/linked-list.js';
import { ignore } from '../support/maybe-promise.js';
import type { Origins } from '../transport/origins.js';
import { Connection, type ConnectionHost } from './connection.js';
import { LegacyConnection, LegacyTools } from './legacy-connection.js';
import { receive } from './messages.js';
import type { SocketTools } from './tools.js';

const MIN_OVERSIZE_MARGIN = 1024 * 1024;
/** Smaller messages gain too little from deflate to be worth its time. */
const MIN_COMPRESSED_BYTES = 256;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

const LEGACY_IS_OFF = `The subprotocol ${legacyFormat.protocol} is not served ("legacyProtocol" is off).`;

/** The listener for a client that offered no subprotocol of ours. */
const UNKNOWN_PROTOCOL: SocketListener = {
  onOpen: (socket) =>
    socket.close(Close.SubprotocolNotAcceptable, encodeCloseReason('Subprotocol not acceptable')),
  onMessage: ignore,
  onPing: ignore,
  onPong: ignore,
  onProgress: ignore,
  onDrain: ignore,
  onClose: ignore,
};

const LEGACY_PROTOCOL_OFF: SocketListener = {
  ...UNKNOWN_PROTOCOL,
  onOpen(socket) {
    socket.write(legacyFormat.encode(connectionError(LEGACY_IS_OFF)));
    socket.close(Close.SubprotocolNotAcceptable, encodeCloseReason(LEGACY_IS_OFF));
  },
};

/** All of a server's sockets, from the upgrade on. */
export class SocketTransport implements SocketEndpoint, ConnectionHost {
  readonly path: PathPattern;
  readonly maxMessageBytes: number;
  readonly compressFrom: number | undefined;
  readonly idleTimeout = 32;
  readonly connections = new LinkedList<Connection>();
  readonly receive = receive;
  draining = false;
  readonly #legacy: LegacyTools | undefined;

  constructor(
    private readonly tools: SocketTools,
    private readonly origins: Origins,
  ) {
    const { path, compression, limits, legacyProtocol } = tools.settings;
    this.#legacy = legacyProtocol ? new LegacyTools(tools) : undefined;
    this.path = new PathPattern(path);
    // A message up to this much over the limit is told why the socket closes.
    this.maxMessageBytes = limits.maxRequestBytes + Math.max(limits.maxRequestBytes, MIN_OVERSIZE_MARGIN);
    this.compressFrom = compression ? MIN_COMPRESSED_BYTES : undefined;
  }

  upgrade(request: RequestHead): AcceptedUpgrade | RefusedUpgrade {
    const { limits } = this.tools;
    const { headers } = request;
    if (!this.origins.allows(headers))
      return { status: 403, message: 'This origin is not in "cors.origins".' };
    if (this.draining) return { status: 503, message: 'The server is closing.' };
    if (this.connections.size >= limits.maxSockets)
      return {
        status: 503,
        message: limitError(limits, 'maxSockets', 'As many sockets are open as').message,
      };
    const offered = (headers['sec-websocket-protocol'] ?? '').split(',').map((name) => name.trim());
    const format = chooseFormat(offered);
    if (!format && offered.includes(legacyFormat.protocol)) {
      const listener = this.#legacy ? new LegacyConnection(this, this.#legacy, request) : LEGACY_PROTOCOL_OFF;
      return { protocol: legacyFormat.protocol, binary: false, listener };
    }
    // A client that gets none of its subprotocols back drops the socket before it can read the 4406.
    if (!format)
      return {
        protocol: TOKEN.test(offered[0]) ? offered[0] : '',
        binary: false,
        listener: UNKNOWN_PROTOCOL,
      };
    const listener = new Connection(this, this.tools, format, request);
    return { protocol: format.protocol, binary: format.binary, listener };
  }

  close(): void {
    this.tools.initDeadlines.close();
    this.#legacy?.keepAlives.close();
  }
}

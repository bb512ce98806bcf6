import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { PathPattern } from '../path-pattern.js';
import { PriorityListener } from './priority-listener.js';
import { targetOf } from './request.js';

/** What takes the WebSocket upgrades to one endpoint. */
export interface UpgradeHandler {
  readonly path: PathPattern;
  upgrade(req: IncomingMessage, socket: Socket, head: Buffer): void;
}

interface UpgradingServer extends EventEmitter {
  /** From Node.js 22.21 and 24.9 on, this decides whether a request goes to the `upgrade` listeners. */
  shouldUpgradeCallback?: (req: IncomingMessage) => boolean;
}

const routers = new WeakMap<UpgradingServer, UpgradeRouter>();

/** Serves the upgrades to the handler's path on `server`, until the function that it returns is called. */
export function serveUpgrades(server: UpgradingServer, handler: UpgradeHandler): () => void {
  const router = routers.get(server) ?? new UpgradeRouter(server);
  router.add(handler);
  routers.set(server, router);
  return () => router.remove(handler);
}

/**
 * One `upgrade` listener for all the endpoints on a server. Once a server has such a listener, Node.js sends it every
 * request with an `Upgrade` header, such as the `h2c` that Java's client adds to a POST. Those that nobody listens
 * for must still be served as plain requests.
 */
class UpgradeRouter {
  readonly #handlers = new Set<UpgradeHandler>();
  #listener: PriorityListener | undefined;

  constructor(private readonly server: UpgradingServer) {
    const decide = server.shouldUpgradeCallback;
    if (decide)
      server.shouldUpgradeCallback = (req) => !this.#isPlainRequest(req) && decide.call(server, req);
  }

  add(handler: UpgradeHandler): void {
    for (const other of this.#handlers) {
      if (other === handler || !other.path.overlaps(handler.path)) continue;
      throw new Error(
        `Another server is attached at ${other.path.source} already. Give each its own "path".`,
      );
    }
    this.#handlers.add(handler);
    this.#listener ??= new PriorityListener(this.server, (req, socket, head) =>
      this.#claim(req, socket as Socket, head),
    );
  }

  remove(handler: UpgradeHandler): void {
    this.#handlers.delete(handler);
    if (this.#handlers.size > 0) return;
    this.#listener?.remove();
    this.#listener = undefined;
  }

  #claim(req: IncomingMessage, socket: Socket, head: Buffer): boolean {
    if (this.#isPlainRequest(req)) {
      reparseAsRequest(this.server, req, socket, head);
      return true;
    }
    const handler = this.#handlerFor(req);
    handler?.upgrade(req, socket, head);
    return handler !== undefined;
  }

  #handlerFor(req: IncomingMessage): UpgradeHandler | undefined {
    const { path } = targetOf(req);
    for (const handler of this.#handlers) if (handler.path.matches(path)) return handler;
    return undefined;
  }

  /** Whether the request has an `Upgrade` header that no listener will act on. */
  #isPlainRequest(req: IncomingMessage): boolean {
    if (this.#handlerFor(req))
      return req.method !== 'GET' || req.headers.upgrade?.toLowerCase() !== 'websocket';
    return this.#handlers.size > 0 && this.server.listenerCount('upgrade') === 1;
  }
}

/** Has the server read the request again, without its `Upgrade`. */
function reparseAsRequest(server: EventEmitter, req: IncomingMessage, socket: Socket, rest: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = req;
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let i = 0; i < rawHeaders.length; i += 2)
    if (rawHeaders[i].toLowerCase() !== 'upgrade') text += `${rawHeaders[i]}: ${rawHeaders[i + 1]}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, 'latin1'), rest]));
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}

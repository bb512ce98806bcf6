import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { targetOf } from './request.js';
import type { NodeSockets } from './sockets.js';
import type { NodeServer } from './types.js';

/** From Node.js 22.21 and 24.9 on, this decides whether a request goes to the `upgrade` listeners. */
type Deciding = NodeServer & { shouldUpgradeCallback?: (req: IncomingMessage) => boolean };

const switchboards = new WeakMap<NodeServer, Switchboard>();

/** Serves the upgrades to the sockets' paths on `server`, until the function that it returns is called. */
export function serveUpgrades(server: NodeServer, sockets: NodeSockets): () => void {
  const switchboard = switchboards.get(server) ?? new Switchboard(server);
  switchboard.add(sockets);
  switchboards.set(server, switchboard);
  return () => switchboard.remove(sockets);
}

/**
 * One `upgrade` listener for all the endpoints on a server. Once a server has such a listener, Node.js sends it every
 * request with an `Upgrade` header, such as the `h2c` that Java's client adds to a POST. Those that nobody listens
 * for must still be served as plain requests.
 */
class Switchboard {
  readonly #byPath = new Map<string, NodeSockets>();

  constructor(private readonly server: Deciding) {
    const decide = server.shouldUpgradeCallback;
    if (decide) server.shouldUpgradeCallback = (req) => !this.#isUnwanted(req) && decide.call(server, req);
  }

  add(sockets: NodeSockets): void {
    const taken = sockets.paths.find((path) => (this.#byPath.get(path) ?? sockets) !== sockets);
    if (taken) throw new Error(`Another server is attached at ${taken} already. Give each its own "path".`);
    if (this.#byPath.size === 0) this.server.on('upgrade', this.#onUpgrade);
    for (const path of sockets.paths) this.#byPath.set(path, sockets);
  }

  remove(sockets: NodeSockets): void {
    for (const path of sockets.paths) if (this.#byPath.get(path) === sockets) this.#byPath.delete(path);
    if (this.#byPath.size === 0) this.server.off('upgrade', this.#onUpgrade);
  }

  #socketsFor(req: IncomingMessage): NodeSockets | undefined {
    const isSocket = req.method === 'GET' && req.headers.upgrade?.toLowerCase() === 'websocket';
    return isSocket ? this.#byPath.get(targetOf(req).path) : undefined;
  }

  #isUnwanted(req: IncomingMessage): boolean {
    return this.#byPath.size > 0 && this.server.listenerCount('upgrade') === 1 && !this.#socketsFor(req);
  }

  readonly #onUpgrade = (req: IncomingMessage, socket: unknown, head: Buffer): void => {
    const sockets = this.#socketsFor(req);
    if (sockets) sockets.upgrade(req, socket as Socket, head);
    else if (this.#isUnwanted(req)) handBack(this.server, req, socket as Socket, head);
  };
}

/** Has the server read the request again, without its `Upgrade`. */
function handBack(server: NodeServer, req: IncomingMessage, socket: Socket, rest: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = req;
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let i = 0; i < rawHeaders.length; i += 2)
    if (rawHeaders[i].toLowerCase() !== 'upgrade') text += `${rawHeaders[i]}: ${rawHeaders[i + 1]}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, 'latin1'), rest]));
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}

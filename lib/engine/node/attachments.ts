import { Server as NetServer } from 'node:net';
import type { SocketEndpoint } from '../port.js';
import { RoutedUpgrades } from './routed-upgrades.js';
import { NodeSockets } from './sockets.js';
import type { NodeServer } from './types.js';
import { serveUpgrades } from './upgrades.js';

/** The application's own servers on which sockets are served. */
export class Attachments {
  readonly #cleanups: (() => void)[] = [];
  #sockets: NodeSockets | undefined;

  /** With `routesUpgrades`, an upgrade must pass the host's middleware before it opens a socket. */
  constructor(
    private readonly endpoint: SocketEndpoint,
    private readonly routesUpgrades = false,
  ) {}

  add(server: NodeServer): void {
    // An Express app has `on` too, but would never be told of an upgrade.
    if (!(server instanceof NetServer)) {
      throw new TypeError(
        '"attach" takes a server of node:http or node:https: what Express\'s "listen" returns, or Fastify\'s "server".',
      );
    }
    this.#sockets ??= new NodeSockets(this.endpoint);
    const routed = this.routesUpgrades ? new RoutedUpgrades(server, this.#sockets) : undefined;
    this.#cleanups.push(serveUpgrades(server, routed ?? this.#sockets));
    if (routed) this.#cleanups.push(() => routed.close());
  }

  /** Cuts off our sockets, and leaves the servers as they were. */
  close(): void {
    for (const cleanup of this.#cleanups) cleanup();
    this.#sockets?.close();
  }
}

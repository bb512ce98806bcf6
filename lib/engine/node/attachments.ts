import { Server as NetServer } from 'node:net';
import type { SocketEndpoint } from '../port.js';
import { NodeSockets } from './sockets.js';
import type { NodeServer } from './types.js';
import { serveUpgrades } from './upgrades.js';

/** The servers of the application's on which sockets are served. */
export class Attachments {
  readonly #detachers: (() => void)[] = [];
  #sockets: NodeSockets | undefined;

  constructor(private readonly endpoint: SocketEndpoint) {}

  add(server: NodeServer): void {
    // An Express app has `on` too, but would never be told of an upgrade.
    if (!(server instanceof NetServer)) {
      throw new TypeError(
        '"attach" takes a server of node:http or node:https: what Express\'s "listen" returns, or Fastify\'s "server".',
      );
    }
    this.#detachers.push(serveUpgrades(server, (this.#sockets ??= new NodeSockets(this.endpoint))));
  }

  /** Cuts off our sockets, and leaves the servers as they were. */
  close(): void {
    for (const detach of this.#detachers) detach();
    this.#sockets?.close();
  }
}

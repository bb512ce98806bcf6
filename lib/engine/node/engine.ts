import { once } from 'node:events';
import { createServer, type Server, type ServerOptions } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { type AddressInfo, type ListenOptions, Server as NetServer, type Socket } from 'node:net';
import { detached } from '../../support/detached.js';
import type { Endpoints, Engine, EngineOptions } from '../port.js';
import { readTls } from '../tls.js';
import { ownHandler } from './handler.js';
import { NodeSockets } from './sockets.js';
import { serveUpgrades } from './upgrades.js';

const MAX_HEADER_BYTES = 32 * 1024;

/** Listens with `node:http` and `ws`. */
export class NodeEngine implements Engine {
  readonly #sockets: NodeSockets;
  readonly #servers: Server[] = [];
  /** Node.js's own list lacks the connections whose TLS handshake is under way. */
  readonly #connections = new Set<Socket>();
  #isStopped = false;

  constructor(
    private readonly endpoints: Endpoints,
    private readonly options: EngineOptions,
  ) {
    this.#sockets = new NodeSockets(endpoints.sockets);
  }

  async listen(host: string, port: number, shared: boolean): Promise<number | undefined> {
    const server = this.#createServer();
    // In a cluster's worker, a port that is not exclusive is shared through the primary. That needs no `reusePort`,
    // which Node.js 20 ignores.
    const options: ListenOptions & { reusePort: boolean } = {
      host,
      port,
      exclusive: !shared,
      reusePort: shared && process.platform === 'linux',
    };
    try {
      await detached(() => once(server.listen(options), 'listening'));
    } catch {
      return undefined;
    }
    const bound = (server.address() as AddressInfo).port;
    // An error comes when, for example, no file descriptor is left for a new connection.
    server.on('error', (err) => this.options.logger.error({ err }, 'A connection could not be accepted.'));
    if (this.#isStopped) server.close();
    else this.#servers.push(server);
    return bound;
  }

  stopListening(): void {
    this.#isStopped = true;
    // An HTTP server's own `close` also cuts idle connections, whose next request may be on its way.
    for (const server of this.#servers) NetServer.prototype.close.call(server);
  }

  close(): void {
    this.#sockets.close();
    for (const server of this.#servers) server.close();
    for (const connection of this.#connections) connection.destroy();
  }

  #createServer(): Server {
    const { tls, keepAliveTimeout } = this.options;
    const options: ServerOptions = { maxHeaderSize: MAX_HEADER_BYTES, joinDuplicateHeaders: true };
    const server = tls ? createSecureServer({ ...options, ...readTls(tls) }) : createServer(options);
    const connections = this.#connections;
    function forget(this: Socket): void {
      connections.delete(this);
    }
    server.keepAliveTimeout = keepAliveTimeout;
    server.on('request', ownHandler(this.endpoints));
    server.on('connection', (socket: Socket) => {
      if (connections.has(socket)) return;
      connections.add(socket);
      socket.on('close', forget);
    });
    serveUpgrades(server, this.#sockets);
    return server;
  }
}

import type { EventEmitter } from 'node:events';
import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { PathPattern } from '../path-pattern.js';
import type { UpgradeHandler } from './upgrades.js';

const SWITCHING_PROTOCOLS = 101;

const acceptors = new WeakMap<IncomingMessage, () => void>();

/** The function that opens the request's socket, if the request is an upgrade on its way through the host. */
export function pendingUpgrade(req: IncomingMessage): (() => void) | undefined {
  return acceptors.get(req);
}

/**
 * Sends each upgrade through the host's middleware as a GET. Its socket opens only if the endpoint's route is reached
 * and calls what `pendingUpgrade` gives. Any response of the host's refuses it.
 */
export class RoutedUpgrades implements UpgradeHandler {
  readonly #waiting = new Set<Socket>();

  constructor(
    private readonly server: EventEmitter,
    private readonly sockets: UpgradeHandler,
  ) {}

  get path(): PathPattern {
    return this.sockets.path;
  }

  upgrade(req: IncomingMessage, socket: Socket, head: Buffer): void {
    const res = new ServerResponse(req);
    const destroy = (): void => void socket.destroy();
    const forget = (): void => void this.#waiting.delete(socket);
    const drain = (): void => void res.emit('drain');
    // Node.js has taken its own listeners off the socket.
    socket.on('error', destroy).on('end', destroy).on('close', forget).on('drain', drain);
    res.shouldKeepAlive = false;
    try {
      res.assignSocket(socket);
    } catch {
      // The upgrade was pipelined behind a request whose response still holds the socket.
      return destroy();
    }
    res.on('finish', () => res.socket?.end(destroy));
    this.#waiting.add(socket);
    acceptors.set(req, () => {
      acceptors.delete(req);
      if (res.headersSent || socket.destroyed) return;
      forget();
      socket.off('error', destroy).off('end', destroy).off('close', forget).off('drain', drain);
      res.detachSocket(socket);
      this.sockets.upgrade(req, socket, head);
      finishDetached(res);
    });
    this.server.emit('request', req, res);
  }

  /** Cuts off the upgrades that the host still holds, since its server would wait for them. */
  close(): void {
    for (const socket of this.#waiting) socket.destroy();
  }
}

/** Tells loggers and time-outs that the request is over. Nothing is sent, since the response has no socket. */
function finishDetached(res: ServerResponse): void {
  res.writeHead(SWITCHING_PROTOCOLS);
  res.end();
  res.emit('finish');
  res.emit('close');
}

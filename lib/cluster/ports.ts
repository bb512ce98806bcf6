import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type { PortRequest } from './protocol.js';

/**
 * The ports that the workers share. Each is tried once without sharing, since a worker would silently join another
 * program that shares the same port. For port 0 the first request picks the port for all, and for their replacements.
 */
export class Ports {
  readonly #reserved = new Map<string, Promise<number | undefined>>();

  /** Gives undefined if the port is not available. */
  async reserve({ host, port, reusePort, ordinal }: PortRequest): Promise<number | undefined> {
    if (reusePort && port !== 0) return port;
    const key = `${host} ${port} ${ordinal}`;
    const reservation = this.#reserved.get(key) ?? tryPort(host, port);
    this.#reserved.set(key, reservation);
    const reserved = await reservation;
    // The application may wait for the port and ask again.
    if (reserved === undefined) this.#reserved.delete(key);
    return reserved;
  }
}

async function tryPort(host: string, port: number): Promise<number | undefined> {
  const probe = createServer((socket) => socket.destroy());
  try {
    await once(probe.listen({ host, port }), 'listening');
  } catch {
    return undefined;
  }
  const bound = (probe.address() as AddressInfo).port;
  await once(probe.close(), 'close');
  return bound;
}

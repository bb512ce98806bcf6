// In a worker of `runCluster`, every server shares its ports with the same server in the other workers.
import type { Engine } from './port.js';

/** Gives the port on which all workers listen for this request, or undefined if the port is not available. */
export type ReservePort = (host: string, port: number, reusePort: boolean) => Promise<number | undefined>;

let reservePort: ReservePort | undefined;

/** Applies to each server of this process that has not listened yet. */
export function sharePortsThrough(reserve: ReservePort): void {
  reservePort = reserve;
}

/** Outside a cluster, this is the engine itself. */
export function withSharedPorts(engine: Engine): Engine {
  return reservePort ? new SharedPortEngine(engine, reservePort) : engine;
}

class SharedPortEngine implements Engine {
  #isStopped = false;

  constructor(
    private readonly engine: Engine,
    private readonly reserve: ReservePort,
  ) {}

  async listen(host: string, port: number, reusePort: boolean): Promise<number | undefined> {
    const reserved = await this.reserve(host, port, reusePort);
    if (reserved === undefined || this.#isStopped) return undefined;
    return this.engine.listen(host, reserved, true);
  }

  stopListening(): void {
    this.#isStopped = true;
    this.engine.stopListening();
  }

  close(): void {
    this.engine.close();
  }
}

import { connect, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { AbstractConnector, type RedisOptions } from 'ioredis';
import { Sentinels } from './sentinels.js';

/** Gives ioredis one socket to the primary that the Sentinels name, and ends it when they name another. */
export class PrimaryConnector extends AbstractConnector {
  readonly #options: RedisOptions;
  #sentinels: Sentinels | undefined;

  constructor(options: unknown) {
    super(0);
    this.#options = options as RedisOptions;
  }

  override async connect(): Promise<Socket> {
    // ioredis has already turned the name of a profile into options.
    const tls =
      this.#options.enableTLSForSentinelMode && (this.#options.tls as ConnectionOptions | undefined);
    this.connecting = true;
    const sentinels = (this.#sentinels = new Sentinels(this.#options, () => {
      this.connecting = false;
      this.stream?.destroy(new Error('the Sentinels have named another primary'));
    }));
    try {
      const address = this.#resolve(await sentinels.primary());
      if (!this.connecting) throw new Error('the connection closed');
      const socket = tls ? connectTls({ ...address, ...tls }) : connect(address);
      socket.once('error', (error: Error) => (this.firstError = error));
      socket.once('close', () => sentinels.close());
      return (this.stream = socket);
    } catch (error) {
      sentinels.close();
      throw error;
    }
  }

  override disconnect(): void {
    super.disconnect();
    this.#sentinels?.close();
  }

  override check({ role = 'master' }: { role?: string }): boolean {
    return role === 'master';
  }

  #resolve(address: string): { host: string; port: number } {
    const { natMap } = this.#options;
    const mapped = typeof natMap === 'function' ? natMap(address) : natMap?.[address];
    const colon = address.lastIndexOf(':');
    return mapped ?? { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
  }
}

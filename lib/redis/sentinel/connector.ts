import { connect, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { AbstractConnector, type RedisOptions } from 'ioredis';
import { reachableAddress } from '../address.js';
import { PrimaryVote } from './primary-vote.js';

/** Gives ioredis one socket to the primary that the Sentinels name, and ends the socket when they name another. */
export class SentinelConnector extends AbstractConnector {
  readonly #options: RedisOptions;
  #vote: PrimaryVote | undefined;

  constructor(options: unknown) {
    super(0);
    this.#options = options as RedisOptions;
  }

  override async connect(): Promise<Socket> {
    this.connecting = true;
    const vote = new PrimaryVote(this.#options, () => {
      this.connecting = false;
      this.stream?.destroy(new Error('the Sentinels have named another primary'));
    });
    this.#vote = vote;
    try {
      const primary = await vote.winner();
      if (!this.connecting) throw new Error('the connection closed');
      const socket = this.#openSocket(primary);
      socket.once('error', (error: Error) => {
        this.firstError = error;
      });
      socket.once('close', () => vote.close());
      this.stream = socket;
      return socket;
    } catch (error) {
      vote.close();
      throw error;
    }
  }

  override disconnect(): void {
    super.disconnect();
    this.#vote?.close();
  }

  override check({ role = 'master' }: { role?: string }): boolean {
    return role === 'master';
  }

  #openSocket(primary: string): Socket {
    const { enableTLSForSentinelMode, natMap, tls } = this.#options;
    const address = reachableAddress(primary, natMap);
    // ioredis has already turned the name of a TLS profile into options.
    if (enableTLSForSentinelMode && tls) return connectTls({ ...address, ...(tls as ConnectionOptions) });
    return connect(address);
  }
}

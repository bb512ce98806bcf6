import type { Redis } from 'ioredis';
import { isReplyError } from './errors.js';

/** What a Redis says about itself in INFO. A hosted service may leave out any field, or refuse the command. */
export class ServerInfo {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  /** A refusal gives an empty answer, except on a cluster, where nothing else would show its routine failovers. */
  static async read(client: Redis, isCluster: boolean): Promise<ServerInfo> {
    try {
      return new ServerInfo(await client.info());
    } catch (error) {
      if (isCluster || !isReplyError(error)) throw error;
      return new ServerInfo('');
    }
  }

  get isEmpty(): boolean {
    return this.#text === '';
  }

  /** Names one run of one Redis process. Empty if Redis does not tell. */
  get runId(): string {
    return /^run_id:(\w+)/m.exec(this.#text)?.[1] ?? '';
  }

  /** Whether the process may ever have taken keys from a primary or from a disk, either of which may have been behind. */
  get mayHaveStaleKeys(): boolean {
    return (
      this.field('second_repl_offset') !== '-1' ||
      this.field('rdb_last_load_keys_loaded') !== '0' ||
      this.field('aof_enabled') !== '0'
    );
  }

  field(name: string): string | undefined {
    return new RegExp(`^${name}:(\\S+)`, 'm').exec(this.#text)?.[1];
  }
}

import { type Blob, File } from 'node:buffer';
import { openAsBlob } from 'node:fs';
import { type FileHandle, open, writeFile } from 'node:fs/promises';
import { ignore } from '../support/maybe-promise.js';
import type { Directory } from './directory.js';
import { BYTES_PER_BUFFER } from './body-reader.js';
import type { QuotaShare } from './quota.js';

/** A file under this size stays in memory, unless memory is scarce. */
const MAX_BYTES_IN_MEMORY = 256 * 1024;
const OWNER_ONLY = 0o600;

/** One file's bytes: in memory while they are few, and then on disk. Each call must wait for the one before. */
export class Spool {
  size = 0;
  #pieces: Buffer[] = [];
  #weight = 0;
  #stored = 0;
  #path: string | undefined;
  #handle: FileHandle | undefined;

  constructor(
    private readonly directory: Directory,
    private readonly memory: QuotaShare,
    private readonly disk: QuotaShare,
  ) {}

  async add(piece: Buffer): Promise<void> {
    this.memory.take(piece.length + BYTES_PER_BUFFER);
    this.#weight += piece.length + BYTES_PER_BUFFER;
    this.size += piece.length;
    this.#pieces.push(piece);
    if (this.#weight > MAX_BYTES_IN_MEMORY || this.memory.isScarce) await this.#store();
  }

  async finish(name: string, type: string): Promise<File> {
    if (this.#path === undefined) return new File(this.#pieces.splice(0), name, { type });
    await this.#store();
    const stored = await this.#onDisk(() => this.#handle!.close().then(() => openAsBlob(this.#path!)));
    return new File([stored as Blob], name, { type });
  }

  /** Never rejects. */
  async remove(): Promise<void> {
    if (this.#path === undefined) return;
    await this.#handle?.close().catch(ignore);
    await this.directory.remove(this.#path);
  }

  async #store(): Promise<void> {
    this.disk.take(this.size - this.#stored);
    this.#stored = this.size;
    await this.#onDisk(async () => {
      this.#handle ??= await open((this.#path = this.directory.add()), 'wx', OWNER_ONLY);
      await writeFile(this.#handle, this.#pieces.splice(0));
    });
    this.memory.release(this.#weight);
    this.#weight = 0;
  }

  #onDisk<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((error: unknown) => Promise.reject(this.directory.refusalFor(error)));
  }
}

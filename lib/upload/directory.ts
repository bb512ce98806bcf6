import { randomUUID } from 'node:crypto';
import { accessSync, constants, rmSync, statSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { Refusal } from '../support/error-codes.js';
import type { Logger } from '../support/logger.js';
import { optionError } from '../support/option-checks.js';

const FULL = ['ENOSPC', 'EDQUOT', 'EFBIG'];
const NOT_REMOVED = 'An uploaded file could not be removed.';

/** The directories that hold files. One listener serves them all, however many servers the process has. */
const inUse = new Set<Directory>();

function clearAll(): void {
  for (const directory of inUse) directory.clear();
}

/** Where large files wait. Every file is tracked, so that none outlasts the server or the process. */
export class Directory {
  readonly #path: string;
  readonly #files = new Set<string>();

  constructor(
    path: string,
    private readonly logger: Logger,
  ) {
    this.#path = resolve(path);
    if (!isWritable(this.#path))
      throw optionError(
        'uploads.directory',
        `must name a directory that can be written, unlike ${this.#path}`,
      );
  }

  /** A path that nobody can guess, and in which the client has no part. */
  add(): string {
    const file = join(this.#path, `molinillo-upload-${randomUUID()}`);
    if (inUse.size === 0) process.on('exit', clearAll);
    inUse.add(this);
    this.#files.add(file);
    return file;
  }

  /** Never rejects. */
  async remove(file: string): Promise<void> {
    await rm(file, { force: true }).catch((err: unknown) => this.logger.error({ err }, NOT_REMOVED));
    this.#forget(file);
  }

  clear(): void {
    for (const file of this.#files) {
      try {
        rmSync(file, { force: true });
      } catch (err) {
        this.logger.error({ err }, NOT_REMOVED);
      }
      this.#forget(file);
    }
  }

  /** Logs why a file could not be written, and gives what its client is told. */
  refusalFor(err: unknown): Refusal {
    this.logger.error({ err }, 'An upload could not be stored.');
    return FULL.includes((err as NodeJS.ErrnoException).code!)
      ? new Refusal(
          507,
          'INTERNAL_SERVER_ERROR',
          "The upload could not be stored: the server's disk is full.",
        )
      : new Refusal(500, 'INTERNAL_SERVER_ERROR', 'The upload could not be stored.');
  }

  #forget(file: string): void {
    this.#files.delete(file);
    if (this.#files.size === 0) inUse.delete(this);
    if (inUse.size === 0) process.off('exit', clearAll);
  }
}

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

import { tmpdir } from 'node:os';
import { isUint8Array } from 'node:util/types';
import { checkFormHeaders } from '../../protocol/upload-form.js';
import type { HttpChannel } from '../engine/port.js';
import type { OperationHost } from '../pipeline/operation.js';
import type { Settings } from '../settings.js';
import { Deadlines } from '../support/deadlines.js';
import { Refusal } from '../support/error-codes.js';
import type { Logger } from '../support/logger.js';
import { ignore } from '../support/maybe-promise.js';
import { Directory } from './directory.js';
import { Form, type FormTools } from './form.js';
import type { BodySource } from './body-reader.js';
import { loadBusboy, PartSplitter } from './parts.js';
import { Quota } from './quota.js';

const MIB = 1024 * 1024;
/** How many parts may come beside the files: `operations`, `map`, and fields that mean nothing to us. */
const OTHER_PARTS = 100;
export const HOST_HAS_READ_FORM =
  "The host has read the form of an upload. Keep its multipart parser, such as graphql-upload's middleware, off the GraphQL path.";

/** One request's form, as its exchange holds it. */
export interface Upload extends Pick<Form, 'readOperations' | 'receiveFiles'> {
  /** The request is over. A mutation that still runs keeps its files, for as long as it is waited for. */
  end(mutating: PromiseLike<unknown> | undefined): void;
}

/** All of a server's uploads. */
export class Uploads {
  readonly #Busboy = loadBusboy();
  readonly #tools: FormTools;
  readonly #logger: Logger;

  constructor(
    { uploads, limits, logger }: Pick<Settings, 'uploads' | 'limits' | 'logger'>,
    private readonly pipeline: Pick<OperationHost, 'deadlines' | 'linger'>,
  ) {
    const options = typeof uploads === 'object' ? uploads : {};
    const { maxFileBytes = 100 * MIB, maxFiles = 10, maxMemoryBytes = 128 * MIB } = options;
    const { maxDiskBytes = Math.max(4096 * MIB, maxFileBytes), directory = tmpdir() } = options;
    this.#logger = logger;
    this.#tools = {
      maxFileBytes,
      maxFiles,
      limits,
      memory: new Quota('maxMemoryBytes', maxMemoryBytes),
      disk: new Quota('maxDiskBytes', maxDiskBytes),
      directory: new Directory(directory, logger),
      stalls: new Deadlines(limits.stallTimeout),
    };
  }

  /** Throws if its headers rule the form out. Must be called as the request arrives. */
  begin(channel: HttpChannel): Upload {
    const { headers } = channel;
    const { pipeline } = this;
    checkFormHeaders(headers);
    const splitter = new PartSplitter(
      this.#Busboy,
      headers['content-type']!,
      this.#tools.maxFiles + OTHER_PARTS,
    );
    const form = new Form(this.#tools, sourceOf(channel, this.#logger), splitter);
    return {
      readOperations: () => form.readOperations(),
      receiveFiles: () => form.receiveFiles(),
      end: (mutating) => pipeline.linger(form.discard(mutating && pipeline.deadlines.race(mutating, ignore))),
    };
  }

  close(): void {
    this.#tools.stalls.close();
    this.#tools.directory.clear();
  }
}

function sourceOf(channel: HttpChannel, logger: Logger): BodySource {
  const taken = channel.hosted?.takenBody;
  if (taken === undefined) return channel;
  const { value } = taken;
  if (!isUint8Array(value)) {
    const err = new Refusal(500, 'INTERNAL_SERVER_ERROR', HOST_HAS_READ_FORM);
    logger.error({ err }, 'An upload could not be read.');
    throw err;
  }
  return { readBody: (receive) => receive(value, true), pauseBody: ignore, resumeBody: ignore };
}

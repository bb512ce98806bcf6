import { tmpdir } from 'node:os';
import { isUint8Array } from 'node:util/types';
import { checkFormHeaders } from '../../protocol/upload-form.js';
import type { HttpChannel } from '../engine/port.js';
import type { OperationHost } from '../pipeline/operation.js';
import type { Settings } from '../settings.js';
import { Deadlines } from '../support/deadlines.js';
import { ignore } from '../support/maybe-promise.js';
import { Directory } from './directory.js';
import { Form, type FormTools } from './form.js';
import type { BodySource } from './inflow.js';
import { loadBusboy, PartSplitter } from './parts.js';
import { Quota } from './quota.js';

const MIB = 1024 * 1024;
/** Allowed beside the files: `operations`, `map`, and fields that mean nothing to us. */
const OTHER_PARTS = 100;

/** One request's form, as its exchange holds it. */
export interface Upload extends Pick<Form, 'readOperations' | 'receiveFiles'> {
  /** The request is over. A mutation that still runs keeps its files, for as long as it is waited for. */
  end(mutating: PromiseLike<unknown> | undefined): void;
}

/** All of a server's uploads. */
export class Uploads {
  readonly #Busboy = loadBusboy();
  readonly #tools: FormTools;

  constructor(
    { uploads, limits, logger }: Pick<Settings, 'uploads' | 'limits' | 'logger'>,
    private readonly pipeline: Pick<OperationHost, 'deadlines' | 'linger'>,
  ) {
    const options = typeof uploads === 'object' ? uploads : {};
    const { maxFileBytes = 100 * MIB, maxFiles = 10, maxMemoryBytes = 128 * MIB } = options;
    const { maxDiskBytes = Math.max(4096 * MIB, maxFileBytes), directory = tmpdir() } = options;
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
    const form = new Form(this.#tools, sourceOf(channel), splitter);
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

function sourceOf(channel: HttpChannel): BodySource {
  const taken = channel.hosted?.takenBody;
  if (taken === undefined) return channel;
  const { value } = taken;
  if (!isUint8Array(value))
    throw new Error(
      'The host has read the form of an upload. Keep its multipart parser off the GraphQL path.',
    );
  return { readBody: (receive) => receive(value, true), pauseBody: ignore, resumeBody: ignore };
}

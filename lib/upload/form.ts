import { decodeBody, readContentType } from '../../protocol/http-body.js';
import { type Place, quote, readFileName, readMap } from '../../protocol/upload-form.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import type { Limits } from '../api/limits.js';
import type { UploadOptions } from '../api/options.js';
import { gatherBody } from '../engine/body.js';
import type { Deadlines } from '../support/deadlines.js';
import { ignore } from '../support/maybe-promise.js';
import type { Directory } from './directory.js';
import { type BodySource, BodyReader } from './body-reader.js';
import type { PartHead, PartSplitter } from './parts.js';
import { type Quota, QuotaShare, tooLarge } from './quota.js';
import { Spool } from './spool.js';

/** What all of a server's forms work with. */
export interface FormTools extends Required<Pick<UploadOptions, 'maxFileBytes' | 'maxFiles'>> {
  readonly limits: Limits;
  readonly memory: Quota;
  readonly disk: Quota;
  readonly directory: Directory;
  /** Each of these deadlines lasts `stallTimeout`. */
  readonly stalls: Deadlines;
}

const EMPTY = new Uint8Array(0);
const ORDER = 'A form must hold "operations", then "map", then the files, with lines that end in CRLF.';

/** One multipart request. Nothing past its `map` is stored until the pipeline asks for the files. */
export class Form {
  readonly #memory: QuotaShare;
  readonly #disk: QuotaShare;
  readonly #body: BodyReader;
  readonly #spools: Spool[] = [];
  /** The part heads and pieces that have been parsed and not yet used. */
  #parsed: (PartHead | Buffer)[] = [];
  #hasEnded = false;
  /** How many of the parsed bytes belong to no file. */
  #nonFileBytes = 0;
  /** The files that are still to come. */
  #awaited = new Map<string, Place[]>();
  #operations: Promise<unknown> | undefined;
  #files: Promise<void> | undefined;

  /** A form must be created as the request arrives. */
  constructor(
    private readonly tools: FormTools,
    source: BodySource,
    private readonly splitter: PartSplitter,
  ) {
    this.#memory = new QuotaShare(tools.memory);
    this.#disk = new QuotaShare(tools.disk);
    this.#body = new BodyReader(source, this.#memory, tools.stalls);
  }

  /** Gives the `operations` field, which holds what a JSON body would. */
  readOperations(): Promise<unknown> {
    return (this.#operations ??= this.#readOperations());
  }

  /** Puts each file in its places among the operations. */
  receiveFiles(): Promise<void> {
    return (this.#files ??= this.#receiveFiles());
  }

  /** Stops reading at once, and removes the files after `inUse`. Never rejects. */
  async discard(inUse: PromiseLike<unknown> | undefined): Promise<void> {
    this.#body.stop(new WireError('The request has ended.'));
    await this.#operations?.catch(ignore);
    await this.#files?.catch(ignore);
    await inUse;
    await Promise.all(this.#spools.map((spool) => spool.remove()));
    this.#memory.release();
    this.#disk.release();
  }

  async #readOperations(): Promise<unknown> {
    const { maxFiles } = this.tools;
    const operations = await this.#readJson('operations');
    if (typeof operations !== 'object' || operations === null)
      throw new WireError('The "operations" field must be a JSON object, or an array of them.');
    this.#awaited = readMap(await this.#readJson('map'), operations);
    if (this.#awaited.size > maxFiles)
      throw tooLarge('There are more files than', 'uploads.maxFiles', maxFiles);
    return operations;
  }

  async #readJson(name: string): Promise<unknown> {
    if ((await this.#nextPart())?.name !== name)
      throw new WireError(`The "${name}" field is missing or late. ${ORDER}`);
    const { limits } = this.tools;
    let bytes: Uint8Array | undefined;
    const gather = gatherBody(limits.maxRequestBytes, (whole) => (bytes = whole));
    for (let piece; (piece = await this.#nextPiece()); gather(piece, false)) this.#memory.take(piece.length);
    gather(EMPTY, true);
    if (bytes === undefined) throw this.#nonFileBytesError();
    try {
      return decodeBody(bytes, readContentType('application/json'), limits);
    } catch (error) {
      if (error instanceof InputLimitError) throw error;
      const cause = bytes.length === 0 ? 'It is empty.' : (error as Error).message;
      throw new WireError(`The "${name}" field cannot be read. ${cause}`);
    }
  }

  async #receiveFiles(): Promise<void> {
    for (let head; (head = await this.#nextPart());) {
      const places = this.#awaited.get(head.name);
      const isText = head.filename === undefined && head.type === 'text/plain';
      // Some frameworks add a field of their own to every form.
      if (isText && !places) continue;
      if (isText)
        throw new WireError(`The field ${quote(head.name)} is text, not a file: it has no "filename".`);
      if (!places) throw new WireError(`The file ${quote(head.name)} is not in "map", or comes twice.`);
      this.#awaited.delete(head.name);
      const file = await this.#receiveFile(head);
      for (const { parent, key } of places) parent[key] = file;
    }
    for (const name of this.#awaited.keys())
      throw new WireError(`The file ${quote(name)}, which "map" names, is missing from the form.`);
  }

  async #receiveFile({ name, filename = '', type }: PartHead): Promise<unknown> {
    const { directory, maxFileBytes } = this.tools;
    const spool = new Spool(directory, this.#memory, this.#disk);
    this.#spools.push(spool);
    for (let piece; (piece = await this.#nextPiece());) {
      this.#nonFileBytes -= piece.length;
      if (spool.size + piece.length > maxFileBytes)
        throw tooLarge(`The file ${quote(name)} is larger than`, 'uploads.maxFileBytes', maxFileBytes);
      await spool.add(piece);
    }
    return spool.finish(readFileName(filename), type);
  }

  /** Passes over what is left of the present part. Gives undefined at the end of the form. */
  async #nextPart(): Promise<PartHead | undefined> {
    while (await this.#nextPiece());
    return this.#parsed.shift() as PartHead | undefined;
  }

  /** Gives undefined at the end of the present part. */
  async #nextPiece(): Promise<Buffer | undefined> {
    while (this.#parsed.length === 0 && !this.#hasEnded) {
      if (this.#nonFileBytes > this.tools.limits.maxRequestBytes) throw this.#nonFileBytesError();
      const chunk = await this.#body.next();
      this.#hasEnded = chunk === undefined;
      this.#nonFileBytes += chunk?.length ?? 0;
      this.#parsed = await this.splitter.split(chunk);
    }
    return Buffer.isBuffer(this.#parsed[0]) ? (this.#parsed.shift() as Buffer) : undefined;
  }

  #nonFileBytesError(): Error {
    const { maxRequestBytes } = this.tools.limits;
    return tooLarge(
      'Apart from its files, the form is larger than',
      'limits.maxRequestBytes',
      maxRequestBytes,
    );
  }
}
